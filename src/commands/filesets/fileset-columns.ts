/** What mmlsfileset can show of a fileset. */
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { kibibytes } from '../cluster-facts.js';
import { type Column, formatDate } from '../table.js';
import type { Unit } from '../units.js';

const STATES = { deleting: 'Deleting', deleted: 'Deleted' };

export interface Row extends FilesetRecord {
  readonly fileSystem: string;
  /** Absent if none leads to it. */
  readonly path?: string;
  readonly inodes: number;
  readonly bytes: number;
  /** These two are 0 for a dependent fileset. */
  readonly limit: number;
  readonly freeInodes: number;
  /** Of a deleted fileset: the newest that holds it. */
  readonly latestSnapshot?: { readonly id: number; readonly name: string };
}

export interface Choice {
  readonly L?: boolean;
  readonly X?: boolean;
  readonly d?: boolean;
  readonly i?: boolean;
  readonly iamMode?: boolean;
}

/** Fields of AFM and of other features that Shoal lacks. Scripts count on their positions. */
const dashes = (names: string): Column<Row>[] => names.split(/\s+/).map((field) => ({ field, value: () => '-' }));

const nameOf = ({ name, state }: Row): string => (state === 'deleted' ? `(${name})` : name);
const pathOf = ({ path }: Row): string => path ?? '--';
const parentOf = ({ parent }: Row): string | number => parent ?? '--';
const createdOf = ({ created }: Row): string => formatDate(created.seconds * 1000);

function statusOf({ state, parent, id }: Row): string {
  if (state !== 'live') return STATES[state];
  return parent !== undefined || id === 0 ? 'Linked' : 'Unlinked';
}

export function fieldsOf({ d, i }: Choice): Column<Row>[] {
  return [
    { field: 'filesystemName', value: ({ fileSystem }) => fileSystem },
    { field: 'filesetName', value: nameOf },
    { field: 'id', value: ({ id }) => id },
    { field: 'rootInode', value: ({ root }) => root },
    { field: 'status', value: statusOf },
    { field: 'path', encoded: true, value: pathOf },
    { field: 'parentId', value: parentOf },
    { field: 'created', encoded: true, value: createdOf },
    { field: 'inodes', value: ({ inodes }) => (i ? inodes : '-') },
    { field: 'dataInKB', value: ({ bytes }) => (d ? kibibytes(bytes) : '-') },
    { field: 'comment', encoded: true, value: ({ comment }) => comment },
    { field: 'filesetMode', value: ({ iamMode }) => iamMode },
    ...dashes(`afmTarget afmState afmMode afmFileLookupRefreshInterval afmFileOpenRefreshInterval
      afmDirLookupRefreshInterval afmDirOpenRefreshInterval afmAsyncDelay afmNeedsRecovery afmExpirationTimeout afmRPO
      afmLastPSnapId`),
    { field: 'inodeSpace', value: ({ space }) => space },
    { field: 'isInodeSpaceOwner', value: ({ id, space }) => Number(id === space) },
    { field: 'maxInodes', value: ({ limit }) => limit },
    { field: 'allocInodes', value: ({ limit }) => limit },
    { field: 'inodeSpaceMask', value: () => 0 },
    ...dashes(`afmShowHomeSnapshots afmNumReadThreads reserved afmReadBufferSize afmWriteBufferSize
      afmReadSparseThreshold afmParallelReadChunkSize afmParallelReadThreshold`),
    { field: 'snapId', value: ({ latestSnapshot }) => latestSnapshot?.id ?? 0 },
    ...dashes('afmNumFlushThreads afmPrefetchThreshold afmEnableAutoEviction'),
    { field: 'permChangeFlag', value: () => 'chmodAndSetacl' },
    ...dashes('afmParallelWriteThreshold'),
    { field: 'freeInodes', value: ({ freeInodes }) => freeInodes },
    ...dashes(`afmNeedsResync afmParallelWriteChunkSize afmNumWriteThreads afmPrimaryID afmDRState
      afmAssociatedPrimaryId afmDIO afmGatewayNode afmIOFlags afmVerifyDmapi afmSkipHomeACL afmSkipHomeMtimeNsec
      afmForceCtimeChange afmSkipResyncRecovery afmSkipConflictQDrop afmRefreshAsync afmParallelMounts afmRefreshOnce
      afmSkipHomeCtimeNsec afmReaddirOnce afmResyncVer2 afmSnapUncachedRead afmFastCreate afmObjectXattr afmObjectVHB
      afmObjectNoDirectoryObj afmSkipHomeRefresh afmObjectGCS afmObjectUserKeys afmWriteOnClose afmObjectSSL
      afmObjectACL afmMUPromoted afmMUAutoRemove afmObjFastReaddir afmObjectBlkIO`),
    { field: 'preventSnapshotRestore', value: () => 'no' },
    { field: 'permInheritFlag', value: () => 'inheritAclOnly' },
    ...dashes('afmIOFlags2 afmRemoteUpdate'),
    { field: 'falStatus', value: () => 'default' },
  ];
}

export function columnsOf({ L, X, d, i, iamMode }: Choice, unit: Unit): Column<Row>[] {
  const [short, long] = [X || !(L || i), X || L || i];
  return [
    { title: 'Name', value: nameOf },
    { title: short && 'Status', value: statusOf },
    { title: short && 'Path', value: pathOf },
    { title: long && 'Id', value: ({ id }) => id },
    { title: long && 'RootInode', value: ({ root }) => root },
    { title: long && 'ParentId', value: parentOf },
    { title: long && 'Created', value: createdOf },
    { title: long && 'InodeSpace', value: ({ space }) => space },
    { title: long && 'MaxInodes', value: ({ limit }) => limit },
    { title: long && 'AllocInodes', value: ({ limit }) => limit },
    { title: i && 'UsedInodes', value: ({ inodes }) => inodes },
    { title: d && `Data${unit.suffix}`, value: ({ bytes }) => unit.show(bytes) },
    { title: (X || iamMode) && 'IAM mode', value: (row) => row.iamMode },
    {
      title: long && 'Comment',
      value: ({ comment, latestSnapshot }) => (latestSnapshot ? `latest snapshot: ${latestSnapshot.name}` : comment),
    },
  ];
}
