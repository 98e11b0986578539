/** The state machine of a metadata group. A pure core: a command and the state in, changes and an outcome out. */
import type { StateWriter } from '../../cluster/raft/replica.js';
import { Accounts } from './accounts.js';
import { Batch, Command, type Commit, type LeaseIds } from './commands.generated.js';
import { applyCorrection } from './correction.js';
import { DIRECTORY, newInodeRecord } from './inode.js';
import { filesetKey, INODES_PER_SPACE, jobKey, ROOT_FILESET, ROOT_INO, sessionKey } from './keys.js';
import { Mutation } from './mutation.js';
import { FilesetRecord, SessionRecord, Superblock, type Timestamp } from './records.generated.js';
import { METADATA_FORMAT, readRecord, readSuperblock } from './records.js';

export interface Outcome {
  /** Why the command changed nothing, as an RPC error code. */
  readonly refusal?: 'fenced' | 'out-of-sequence' | 'no-space' | 'outdated';
  /** The id of a marker. */
  readonly marker?: number;
  /** Of a lease of ids. */
  readonly firstId?: number;
  /** The lowest region of each disk in which space was freed. */
  readonly freed?: ReadonlyMap<number, number>;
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
  return { ...outcome, freed: accounts.freed };
}

function dispatch(state: StateWriter, accounts: Accounts, command: Command): Outcome {
  const { superblock } = accounts;
  const { commit, leaseIds, reap, openSession, closeSession, correction, fence, job } = command;
  if (commit) return applyCommit(state, accounts, commit);
  if (leaseIds) return lease(state, superblock, leaseIds);
  if (correction) return applyCorrection(state, accounts, correction) ? {} : { refusal: 'outdated' };
  if (reap) new Mutation(state, accounts).reap(reap.remains);
  else if (openSession) {
    const key = sessionKey(openSession.holder);
    if (!state.get(key)) state.put(key, SessionRecord.encode({ sequence: 0 }));
  } else if (closeSession) {
    state.delete(sessionKey(closeSession.holder));
    superblock.fenceVersion = Math.max(superblock.fenceVersion, closeSession.configVersion);
  } else if (fence) superblock.fenceVersion = Math.max(superblock.fenceVersion, fence.configVersion);
  else if (job?.record) state.put(jobKey(job.id), Buffer.from(job.record));
  else if (job) state.delete(jobKey(job.id));
  else throw new Error('the metadata log holds a command of a newer Shoal: upgrade this node');
  return {};
}

function format(state: StateWriter, time: Timestamp): Outcome {
  const accounts = new Accounts(state, {
    ...Superblock.decode(new Uint8Array()),
    format: METADATA_FORMAT,
    nextExtent: 1,
  });
  new Mutation(state, accounts).putInode(ROOT_INO, undefined, newInodeRecord(DIRECTORY | 0o755, 0, 0, ROOT_INO, time));
  const fileset = { name: 'root', inodeSpace: 0, root: ROOT_INO, nextIno: ROOT_INO + 1, created: time };
  state.put(filesetKey(ROOT_FILESET), FilesetRecord.encode(fileset));
  accounts.write();
  return {};
}

function applyCommit(state: StateWriter, accounts: Accounts, { holder, sequence, batch, born }: Commit): Outcome {
  const session = readRecord(state, sessionKey(holder), SessionRecord);
  if (!session) return { refusal: 'fenced' };
  if (sequence <= session.sequence) return {};
  if (sequence > session.sequence + 1) return { refusal: 'out-of-sequence' };
  new Mutation(state, accounts).applyBatch(Batch.decode(batch), new Set(born));
  state.put(sessionKey(holder), SessionRecord.encode({ sequence }));
  return {};
}

function lease(state: StateWriter, superblock: Superblock, { kind, count }: LeaseIds): Outcome {
  if (kind === 'extent') {
    superblock.nextExtent += count;
    return { firstId: superblock.nextExtent - count };
  }
  const fileset = readRecord(state, filesetKey(ROOT_FILESET), FilesetRecord) as FilesetRecord;
  if (fileset.nextIno + count > INODES_PER_SPACE) return { refusal: 'no-space' };
  state.put(filesetKey(ROOT_FILESET), FilesetRecord.encode({ ...fileset, nextIno: fileset.nextIno + count }));
  return { firstId: fileset.nextIno };
}
