/** Creating and changing filesets, and the start of their deletion. */
import type { Ino } from '../../../fuse/file-system.js';
import type { FilesetRecord, IamMode } from '../../metadata/catalog.generated.js';
import { DIRECTORY, newInodeRecord } from '../../metadata/inode.js';
import { MAX_INODES, ROOT_FILESET } from '../../metadata/keys.js';
import type { ChangeFileset, CreateFileset, FilesetAttributes, RemoveFileset } from './catalog-protocol.generated.js';
import { removeJunction } from './junctions.js';
import type { Change } from './keeper.js';
import { usageOf } from './measure.js';
import { checkName, filesetNamed, independentNamed, quoted, toEdit } from './names.js';
import { Refusal } from './protocol.js';

const MAX_FILESETS = 10_000;
const MAX_COMMENT_BYTES = 255;
/** From the loosest to the strictest. */
const IAM_MODES: readonly IamMode[] = ['off', 'advisory', 'noncompliant', 'compliant'];

/** Whether its immutable files must stay until they expire, whatever an administrator wants. */
export const retains = ({ iamMode }: FilesetRecord): boolean => iamMode === 'noncompliant' || iamMode === 'compliant';

export async function createFileset(change: Change, wanted: CreateFileset): Promise<void> {
  const { name, space, attributes, uid = 0, gid = 0 } = wanted;
  const { catalog, next, draft } = change;
  checkNewName(change, name);
  if (next.filesets.length >= MAX_FILESETS) throw new Refusal(`a file system has at most ${MAX_FILESETS} filesets`);
  const id = ++next.lastFileset;
  const fileset: FilesetRecord = {
    id,
    name,
    space: space === undefined ? id : independentNamed(catalog, space).id,
    root: 0,
    comment: '',
    created: draft.now(),
    maxInodes: 0,
    iamMode: 'off',
    state: 'live',
    lastSnapshot: 0,
  };
  setAttributes(fileset, attributes);
  await change.halt();
  checkRoomForInode(change, fileset.space);
  fileset.root = (await draft.steward.apply({ leaseIds: { kind: 'inode', count: 1 } })).firstId as Ino;
  const root = newInodeRecord(DIRECTORY | 0o700, uid, gid, fileset.root, fileset.created);
  draft.putInode(fileset.root, { ...root, fileset: id });
  next.filesets.push(fileset);
}

export async function changeFileset(change: Change, { name, newName, attributes }: ChangeFileset): Promise<void> {
  const fileset = toEdit(change.next, filesetNamed(change.catalog, name));
  if (newName !== undefined && newName !== name) {
    if (fileset.id === ROOT_FILESET) throw new Refusal('the root fileset cannot be renamed');
    checkNewName(change, newName);
    fileset.name = newName;
  }
  setAttributes(fileset, attributes);
  if (!attributes.maxInodes) return;
  await change.halt();
  const used = inodesInSpace(change, fileset.id);
  if (used > attributes.maxInodes) {
    throw new Refusal(
      `fileset ${quoted(name)} already has ${used} inodes, so its limit cannot be ${attributes.maxInodes}`,
    );
  }
}

/** `purgeFileset` does the rest. */
export async function condemnFileset(change: Change, { name, force }: RemoveFileset): Promise<void> {
  const { catalog, next, draft } = change;
  const fileset = toEdit(next, filesetNamed(catalog, name));
  const refuse = (why: string): never => {
    throw new Refusal(`fileset ${quoted(name)} ${why}`);
  };
  const others = next.filesets.filter((other) => other !== fileset && other.state === 'live');
  const dependent = others.find(({ space }) => space === fileset.id);
  const snapshot = next.snapshots.find(({ space, deleting }) => space === fileset.id && !deleting);
  if (fileset.id === ROOT_FILESET) throw new Refusal('the root fileset cannot be deleted');
  if (fileset.parent !== undefined) refuse('is linked: run mmunlinkfileset first');
  if (dependent) refuse(`shares its inode space with ${quoted(dependent.name)}, which must be deleted first`);
  if (snapshot) refuse(`has snapshots, such as ${quoted(snapshot.name)}: run mmdelsnapshot first`);
  await change.halt();
  if (draft.inode(fileset.root)?.size) {
    if (retains(fileset)) refuse(`is not empty, and its mode is ${fileset.iamMode}: link it and delete its files`);
    if (!force) refuse('is not empty: -f deletes it with all its files');
  }
  for (const child of others) if (child.parent === fileset.id) await removeJunction(draft, child);
  fileset.state = 'deleting';
  fileset.lastSnapshot = next.lastSnapshot;
}

function checkNewName({ next }: Change, name: string): void {
  checkName(name, 'a fileset');
  if (name === 'new') throw new Refusal('a fileset cannot be named new, which is a keyword of --inode-space');
  if (next.filesets.some((fileset) => fileset.name === name && fileset.state !== 'deleted')) {
    throw new Refusal(`fileset ${quoted(name)} already exists`);
  }
}

function setAttributes(fileset: FilesetRecord, { comment, maxInodes, iamMode }: FilesetAttributes): void {
  if (Buffer.byteLength(comment ?? '') > MAX_COMMENT_BYTES) {
    throw new Refusal(`a comment has at most ${MAX_COMMENT_BYTES} bytes`);
  }
  if (maxInodes !== undefined) {
    if (fileset.space !== fileset.id) throw new Refusal('only an independent fileset has an inode limit');
    if (maxInodes > MAX_INODES) throw new Refusal(`an inode limit is at most ${MAX_INODES}`);
  }
  if (iamMode && IAM_MODES.indexOf(iamMode) < IAM_MODES.indexOf(fileset.iamMode)) {
    throw new Refusal(
      `fileset ${quoted(fileset.name)} has the mode ${fileset.iamMode}, which can only be made stricter`,
    );
  }
  fileset.comment = comment ?? fileset.comment;
  fileset.maxInodes = maxInodes ?? fileset.maxInodes;
  fileset.iamMode = iamMode ?? fileset.iamMode;
}

function inodesInSpace({ next, draft }: Change, space: number): number {
  const members = next.filesets.filter((fileset) => fileset.space === space);
  return members.reduce((sum, { id }) => sum + usageOf(draft.steward.replica.state, id).inodes, 0);
}

function checkRoomForInode(change: Change, space: number): void {
  const { steward } = change.draft;
  const { maxInodes } = steward.context.fileSystem();
  const owner = change.catalog.fileset(space);
  if (maxInodes > 0 && steward.superblock().inodes >= maxInodes) {
    throw new Refusal(`all ${maxInodes} inodes of the file system are in use`);
  }
  if (owner?.maxInodes && inodesInSpace(change, space) >= owner.maxInodes) {
    throw new Refusal(`all ${owner.maxInodes} inodes of fileset ${quoted(owner.name)} are in use`);
  }
}
