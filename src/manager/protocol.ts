/** What a session asks of its manager, beyond tokens, locks and space. */
import { defineMethod } from '../../cluster/rpc/method.js';
import { Empty } from '../../cluster/rpc/rpc.generated.js';
import { Demands, Shares } from '../client/qos/qos.generated.js';
import { Commit, LeaseIds } from '../metadata/commands.generated.js';
import {
  Barrier,
  BlockQuery,
  BlockRange,
  CloneQuery,
  Entries,
  EntryQuery,
  FoundExtent,
  Id,
  InodeGrant,
  InodeRecall,
  InodeRequest,
  UsageReport,
} from './protocol.generated.js';

/** Not an inode: the token that lets a node move a directory to another parent. It comes first in the token order. */
export const MOVE_TOKEN = 1;
/** Not an inode: every operation runs under it, and its contents are the catalog. */
export const CATALOG_TOKEN = 2;

export const MAX_LISTED_ENTRIES = 4096;
export const MAX_LISTED_BLOCKS = 1024;
/** How often a node that is using a QoS limit asks for its share. */
export const DEMAND_REPORT_MS = 500;

export const commitMethod = defineMethod('commit', Commit, Empty);
export const leaseIdsMethod = defineMethod('lease-ids', LeaseIds, Id);
export const entriesMethod = defineMethod('entries', EntryQuery, Entries);
export const blocksMethod = defineMethod('blocks', BlockQuery, BlockRange);
/** 0 if there is none. */
export const nextCloneMethod = defineMethod('next-clone', CloneQuery, Id);
export const extentMethod = defineMethod('extent', Id, FoundExtent);
export const allowInodesMethod = defineMethod('inodes.allow', InodeRequest, InodeGrant);
export const recallInodesMethod = defineMethod('inodes.recall', InodeRecall, Empty);
/** Answered once the manager's own changes have paused for a suspension. */
export const quietMethod = defineMethod('quiet', Barrier, Empty);
export const sharesMethod = defineMethod('qos-shares', Demands, Shares);
export const usageMethod = defineMethod('usage', Empty, UsageReport);

/** Names a file system's metadata group, its stores and its methods. */
export function groupOf(fileSystem: number): string {
  return `fs${fileSystem}`;
}
