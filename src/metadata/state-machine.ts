/** The state machine of a metadata group. A pure core: a command and the state in, changes and an outcome out. */
import type { StateWriter } from '../../cluster/raft/replica.js';
import type { Key } from '../../cluster/storage/store.js';
import { Accounts } from './accounts.js';
import { CatalogRecord } from './catalog.generated.js';
import { digestOf, readCatalogOf } from './catalog.js';
import { Batch, Command, type Commit, type LeaseIds, type Rewrite } from './commands.generated.js';
import { applyCorrection } from './correction.js';
import { History } from './history.js';
import { DIRECTORY, newInodeRecord } from './inode.js';
import { catalogKey, jobKey, MAX_INODES, quotaKey, ROOT_INO, sessionKey } from './keys.js';
import { Mutation } from './mutation.js';
import { type QuotaChange, QuotaRecord } from './quota.generated.js';
import { SessionRecord, Superblock, type Timestamp } from './records.generated.js';
import { METADATA_FORMAT, readRecord, readSuperblock } from './records.js';
import { References } from './references.js';

const NO_FIELDS = new Uint8Array();

export interface Outcome {
  /** Why the command changed nothing, as an RPC error code. */
  readonly refusal?: 'fenced' | 'out-of-sequence' | 'no-space' | 'outdated';
  /** The id of a marker. */
  readonly marker?: number;
  /** Of a lease of ids. */
  readonly firstId?: number;
  /** The lowest region of each disk in which space was freed. */
  readonly freed?: ReadonlyMap<number, number>;
  /** The usage records that may have changed. */
  readonly usageKeys?: readonly Key[];
}

export function applyCommand(state: StateWriter, bytes: Uint8Array): Outcome {
  const command = Command.decode(bytes);
  if (command.marker) return { marker: command.marker.id };
  const superblock = readSuperblock(state);
  if (command.format) return superblock ? {} : format(state, command.format.time);
  if (!superblock) throw new Error('the file system has lost its superblock');
  const accounts = new Accounts(state, superblock);
  const outcome = dispatch(state, accounts, command);
  accounts.write();
  return { ...outcome, freed: accounts.freed, usageKeys: [...accounts.usages.keys()] };
}

function dispatch(bare: StateWriter, accounts: Accounts, command: Command): Outcome {
  const { superblock } = accounts;
  const catalog = readCatalogOf(bare, superblock);
  const references = new References(bare, accounts);
  const history = new History(bare, catalog, references);
  const state = catalog.firstUnheldIno > 0 ? history : bare;
  const mutation = new Mutation(state, accounts, references);
  const { commit, leaseIds, reap, openSession, closeSession, correction, fence, job, rewrite, releaseVersions } =
    command;
  if (commit) return applyCommit(state, mutation, commit);
  if (leaseIds) return lease(superblock, leaseIds);
  if (correction) return applyCorrection(state, accounts, correction) ? {} : { refusal: 'outdated' };
  if (rewrite) return applyRewrite(state, superblock, mutation, rewrite);
  if (reap) mutation.reap(reap.remains, catalog.restoring);
  else if (releaseVersions) {
    const { snapshot, keys } = releaseVersions;
    if (catalog.record.snapshots.some(({ id, deleting }) => id === snapshot && !deleting))
      return { refusal: 'outdated' };
    for (const key of keys) history.release(snapshot, key);
    references.settle();
  } else if (openSession) {
    const key = sessionKey(openSession.holder);
    if (!state.get(key)) state.put(key, SessionRecord.encode({ sequence: 0 }));
  } else if (closeSession) {
    state.delete(sessionKey(closeSession.holder));
    superblock.fenceVersion = Math.max(superblock.fenceVersion, closeSession.configVersion);
  } else if (fence) superblock.fenceVersion = Math.max(superblock.fenceVersion, fence.configVersion);
  else if (job?.record) state.put(jobKey(job.id), Buffer.from(job.record));
  else if (job) state.delete(jobKey(job.id));
  else if (command.quotas) for (const change of command.quotas.changes) changeQuota(state, change);
  else throw new Error('the metadata log holds a command of a newer Shoal: upgrade this node');
  return {};
}

function format(state: StateWriter, time: Timestamp): Outcome {
  const superblock = { ...Superblock.decode(NO_FIELDS), format: METADATA_FORMAT, nextExtent: 1, nextIno: ROOT_INO + 1 };
  const accounts = new Accounts(state, superblock);
  const root = newInodeRecord(DIRECTORY | 0o755, 0, 0, ROOT_INO, time);
  new Mutation(state, accounts, new References(state, accounts)).putInode(ROOT_INO, undefined, root);
  const zeros = { id: 0, space: 0, maxInodes: 0, lastSnapshot: 0 };
  const catalog = CatalogRecord.encode({
    filesets: [
      { ...zeros, name: 'root', root: ROOT_INO, comment: 'root fileset', created: time, iamMode: 'off', state: 'live' },
    ],
    snapshots: [],
    lastFileset: 0,
    lastSnapshot: 0,
    directory: { name: '.snapshots', everywhere: false, globalInFilesets: false },
    changed: time,
    requests: [],
    restores: 0,
  });
  putCatalog(state, superblock, catalog);
  accounts.write();
  return {};
}

function putCatalog(state: StateWriter, superblock: Superblock, catalog: Uint8Array): void {
  state.put(catalogKey, Buffer.from(catalog));
  superblock.catalogDigest = digestOf(catalog);
}

function applyCommit(state: StateWriter, mutation: Mutation, { holder, sequence, batch, born }: Commit): Outcome {
  const session = readRecord(state, sessionKey(holder), SessionRecord);
  if (!session) return { refusal: 'fenced' };
  if (sequence <= session.sequence) return {};
  if (sequence > session.sequence + 1) return { refusal: 'out-of-sequence' };
  mutation.applyBatch(Batch.decode(batch), new Set(born));
  state.put(sessionKey(holder), SessionRecord.encode({ sequence }));
  return {};
}

function applyRewrite(state: StateWriter, superblock: Superblock, mutation: Mutation, rewrite: Rewrite): Outcome {
  if (rewrite.catalog && rewrite.catalogDigest !== superblock.catalogDigest) return { refusal: 'outdated' };
  mutation.applyBatch(Batch.decode(rewrite.batch), new Set());
  if (rewrite.catalog) putCatalog(state, superblock, rewrite.catalog);
  return {};
}

function changeQuota(state: StateWriter, { name, record }: QuotaChange): void {
  if (record) state.put(quotaKey(name), QuotaRecord.encode(record));
  else state.delete(quotaKey(name));
}

function lease(superblock: Superblock, { kind, count }: LeaseIds): Outcome {
  if (kind === 'extent') {
    superblock.nextExtent += count;
    return { firstId: superblock.nextExtent - count };
  }
  if (superblock.nextIno + count >= MAX_INODES) return { refusal: 'no-space' };
  superblock.nextIno += count;
  return { firstId: superblock.nextIno - count };
}
