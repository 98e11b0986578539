/** The rows of mmlsfs, in GPFS's order. They tell how the file system behaves, or else what is recorded. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { PolicyRow } from '../../manager/quota/quota-protocol.generated.js';
import { MAX_INODES } from '../../metadata/keys.js';
import { disksOf } from '../cluster-facts.js';
import { formatDate } from '../table.js';
import { poolsOf } from './space.js';

const ALLOCATION_BYTES = 4096;
const MAX_INLINE_BYTES = 16 << 10;
const DEFAULT_NODES = 32;
/** Tools choose their behaviour by this number. It names the release of GPFS whose rows these are. */
const VERSION = '22.00 (5.0.4.0)';

type Value = string | number;

/** Each is absent if no manager has told it. */
export interface ManagerFacts {
  readonly lastSnapshot?: number | undefined;
  readonly policies?: readonly PolicyRow[] | undefined;
}

export interface ListedAttribute {
  readonly flag: string;
  readonly field: string;
  readonly description: string;
  value(fileSystem: FileSystemConfig, config: ClusterConfig, facts: ManagerFacts): Value;
}

/** Those whose punctuation is percent-encoded in `-Y` output. */
export const ENCODED_FIELDS = ['create-time', 'UID', 'defaultMountPoint'];

const yesNo = (isSo: boolean): string => (isSo ? 'Yes' : 'No');
const names = (list: readonly { name: string }[]): string => list.map(({ name }) => name).join(';');
const hex = (value: number): string => (value >>> 0).toString(16).toUpperCase().padStart(8, '0');

function row(
  flag: string,
  field: string,
  description: string,
  value: Value | ListedAttribute['value'],
): ListedAttribute {
  return { flag, field, description, value: typeof value === 'function' ? value : () => value };
}

function uid({ id, createdMs }: FileSystemConfig, config: ClusterConfig): string {
  return `${hex(Number(config.id.slice(-9)) + id)}:${hex(createdMs / 1000)}`;
}

function metadataCopies({ metadataCopies, maxMetadataCopies, members }: FileSystemConfig): number {
  return metadataCopies || Math.min(members.length, maxMetadataCopies);
}

function quotaKinds(setting: 'enforced' | 'defaultsOn'): ListedAttribute['value'] {
  return ({ quotas }, _config, { policies }) => {
    if (!quotas) return 'none';
    if (!policies) return '-';
    return [...new Set(policies.filter((policy) => policy[setting]).map(({ kind }) => kind))].join(';') || 'none';
  };
}

export const ATTRIBUTES: readonly ListedAttribute[] = [
  row('-f', 'minFragmentSize', 'Smallest allocation on a disk, in bytes', ALLOCATION_BYTES),
  row('-i', 'inodeSize', 'Inode size (not fixed)', 0),
  row('-I', 'indirectBlockSize', 'Indirect block size (not fixed)', 0),
  row('-m', 'defaultMetadataReplicas', 'Default number of metadata replicas', metadataCopies),
  row('-M', 'maxMetadataReplicas', 'Maximum number of metadata replicas', (fs) => fs.maxMetadataCopies),
  row('-r', 'defaultDataReplicas', 'Default number of data replicas', (fs) => fs.dataCopies),
  row('-R', 'maxDataReplicas', 'Maximum number of data replicas', (fs) => fs.maxDataCopies),
  row('-j', 'blockAllocationType', 'Block allocation type', 'cluster'),
  row('-D', 'fileLockingSemantics', 'File locking semantics', 'posix'),
  row('-k', 'ACLSemantics', 'ACL semantics', 'posix'),
  row('-n', 'numNodes', 'Expected number of nodes (only recorded)', (fs) => fs.expectedNodes || DEFAULT_NODES),
  row('-B', 'blockSize', 'Block size in bytes', (fs) => fs.blockBytes),
  row('-Q', 'quotasAccountingEnabled', 'Quotas counted', (fs) => (fs.quotas ? 'user;group;fileset' : 'none')),
  row('-Q', 'quotasEnforced', 'Quotas enforced', quotaKinds('enforced')),
  row('-Q', 'defaultQuotasEnabled', 'Default quotas enabled', quotaKinds('defaultsOn')),
  row('--perfileset-quota', 'perfilesetQuotas', 'User and group quotas by fileset', (fs) => yesNo(fs.perFilesetQuotas)),
  row('--filesetdf', 'filesetdfEnabled', "df shows a fileset's limits", (fs) => yesNo(fs.filesetDf)),
  row('-V', 'filesystemVersion', 'Version of GPFS that this listing follows', VERSION),
  row('-V', 'filesystemVersionLocal', 'The same, on this node', VERSION),
  row('-V', 'filesystemVersionManager', 'The same, on the manager', VERSION),
  row('-V', 'filesystemVersionOriginal', 'The same, at creation', VERSION),
  row('-V', 'filesystemHighestSupported', 'The same, at most', VERSION),
  row('--create-time', 'create-time', 'Time of creation', (fs) => formatDate(fs.createdMs)),
  row('-z', 'DMAPIEnabled', 'DMAPI enabled', 'No'),
  row('-L', 'logfileSize', 'Log file size (not fixed)', 0),
  row('-E', 'exactMtime', 'Exact modification times', 'Yes'),
  row('-S', 'suppressAtime', 'Access times suppressed', (fs) => (fs.suppressAtime ? 'Yes' : 'relatime')),
  row('-K', 'strictReplication', 'Strict replication', (fs) => fs.strictness),
  row('--fastea', 'fastEAenabled', 'Extended attributes kept with the metadata', 'Yes'),
  row('--encryption', 'encryption', 'Encryption enabled', 'No'),
  row('--inode-limit', 'maxNumberOfInodes', 'Maximum number of inodes', (fs) => fs.maxInodes || MAX_INODES),
  row('--snapid', 'maxSnapshotId', 'Highest snapshot id', (_fs, _config, { lastSnapshot }) => lastSnapshot ?? '-'),
  row('--uid', 'UID', 'File system UID', uid),
  row(
    '--log-replicas',
    'logReplicas',
    'Copies of the log and the metadata: one on each member',
    (fs) => fs.members.length,
  ),
  row('--is4KAligned', 'is4KAligned', 'Disk allocations aligned to 4 KiB', 'Yes'),
  row('--rapid-repair', 'rapidRepairEnabled', 'Returning disks need no full repair', 'Yes'),
  row('--write-cache-threshold', 'write-cache-threshold', 'Largest write kept with the metadata', MAX_INLINE_BYTES),
  row(
    '--subblocks-per-full-block',
    'subblocksPerFullBlock',
    'Allocations in a block',
    (fs) => fs.blockBytes / ALLOCATION_BYTES,
  ),
  row('-P', 'storagePools', 'Storage pools', (fs, config) => names(poolsOf(config, fs))),
  row('--file-audit-log', 'file-audit-log', 'File audit logging enabled', 'No'),
  row('--maintenance-mode', 'maintenance-mode', 'Maintenance mode enabled', 'No'),
  row('-d', 'disks', 'Disks', (fs, config) => names(disksOf(config, fs.id))),
  row('-A', 'automaticMountOption', 'Mounted when a node starts', (fs) => fs.automaticMount),
  row('-o', 'additionalMountOptions', 'Additional mount options', (fs) => fs.mountOptions || 'none'),
  row('-T', 'defaultMountPoint', 'Default mount point', (fs) => fs.mountPoint || 'none'),
  row('--mount-priority', 'mountPriority', 'Mount priority', (fs) => fs.mountPriority),
];
