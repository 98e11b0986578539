import { defineMethod } from '../../../cluster/rpc/method.js';
import { Empty } from '../../../cluster/rpc/rpc.generated.js';
import { Barrier, Id } from '../protocol.generated.js';
import {
  FilesetRoom,
  PolicyRows,
  QuotaEdits,
  QuotaPage,
  QuotaQuery,
  QuotaRules,
  ShareGrant,
  ShareRecall,
  ShareRequest,
} from './quota-protocol.generated.js';

export const rulesMethod = defineMethod('quotas.rules', Empty, QuotaRules);
export const grantMethod = defineMethod('quotas.grant', ShareRequest, ShareGrant);
export const recallMethod = defineMethod('quotas.recall', ShareRecall, Empty);
/** Has a session commit, and keep its shares. */
export const settleMethod = defineMethod('quotas.settle', Empty, Empty);
export const editMethod = defineMethod('quotas.edit', QuotaEdits, Empty);
/** Answered once every session follows the quota attributes of this configuration. */
export const followMethod = defineMethod('quotas.follow', Barrier, Empty);
export const listMethod = defineMethod('quotas.list', QuotaQuery, QuotaPage);
export const policiesMethod = defineMethod('quotas.policies', Empty, PolicyRows);
/** Of the fileset that holds an inode. */
export const roomMethod = defineMethod('quotas.room', Id, FilesetRoom);
