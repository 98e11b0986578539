/** Taking and deleting snapshots, and where they appear. */
import type { SnapshotRecord } from '../../metadata/catalog.generated.js';
import { entryNameOf } from '../../metadata/catalog.js';
import { LAST_SNAPSHOT_SLOT, mainSlotOf, slotOf } from '../../metadata/frozen.js';
import { entryKey, keyOfPreservedKey, preservedKeys, ROOT_FILESET } from '../../metadata/keys.js';
import { nameHash } from '../../metadata/name-hash.js';
import { scanAll } from '../../metadata/records.js';
import type { ChangeSnapshotDirectory, CreateSnapshots, SnapshotName } from './catalog-protocol.generated.js';
import type { CatalogKeeper, Change } from './keeper.js';
import { checkName, independentNamed, quoted, snapshotNamed } from './names.js';
import { forgetNamesMethod, Refusal } from './protocol.js';

/** Global ones, and those of each independent fileset. */
export const MAX_SNAPSHOTS = 256;
const MAX_ALL_SNAPSHOTS = 4000;
const STEP_VERSIONS = 512;

export async function createSnapshots(change: Change, { snapshots, scheduled }: CreateSnapshots): Promise<void> {
  const { catalog, next, draft } = change;
  const { steward } = draft;
  const busySlots = new Set([
    ...next.snapshots.map(({ slot }) => slot),
    ...steward.tokens.inUse().map(slotOf).map(mainSlotOf),
  ]);
  const added: SnapshotRecord[] = [];
  for (const { name, fileset } of snapshots) {
    checkName(name, 'a snapshot');
    const space = fileset === undefined ? undefined : independentNamed(catalog, fileset).id;
    const owner = fileset === undefined ? 'the file system' : `fileset ${quoted(fileset)}`;
    const valid = next.snapshots.filter(({ deleting }) => !deleting);
    // Global snapshots and those of the root fileset share a directory.
    if (valid.some((other) => other.name === name && (other.space ?? ROOT_FILESET) === (space ?? ROOT_FILESET))) {
      throw new Refusal(`${owner} already has a snapshot ${quoted(name)}`);
    }
    if (valid.filter((other) => other.space === space).length >= MAX_SNAPSHOTS) {
      throw new Refusal(`${owner} has ${MAX_SNAPSHOTS} snapshots, which is the limit: delete one first`);
    }
    if (next.snapshots.length >= MAX_ALL_SNAPSHOTS) {
      throw new Refusal(
        `all filesets together have ${MAX_ALL_SNAPSHOTS} snapshots, which is the limit: delete one first`,
      );
    }
    const id = ++next.lastSnapshot;
    const snapshot = {
      id,
      name,
      space,
      slot: takeSlot(busySlots, id),
      nextIno: 0,
      created: draft.now(),
      deleting: false,
      scheduled,
    };
    next.snapshots.push(snapshot);
    added.push(snapshot);
  }
  await change.halt();
  for (const snapshot of added)
    Object.assign(snapshot, { nextIno: steward.superblock().nextIno, created: draft.now() });
}

/** In turn, and never one in which a descriptor is still open, so that no kernel mistakes one snapshot for another. */
function takeSlot(busy: Set<number>, id: number): number {
  for (let step = 0; step < LAST_SNAPSHOT_SLOT; step++) {
    const slot = 1 + ((id - 1 + step) % LAST_SNAPSHOT_SLOT);
    if (busy.has(slot)) continue;
    busy.add(slot);
    return slot;
  }
  throw new Refusal('files are still open in too many deleted snapshots');
}

/** `purgeSnapshot` does the rest. */
export function condemnSnapshot({ catalog, next }: Change, name: SnapshotName): void {
  const { id } = snapshotNamed(catalog, name);
  for (const snapshot of next.snapshots) if (snapshot.id === id) snapshot.deleting = true;
}

/** Returns early, with its work kept, once a restore is waiting. */
export async function purgeSnapshot(keeper: CatalogKeeper, { id, slot }: SnapshotRecord): Promise<void> {
  const { steward } = keeper;
  const { tokens, gate, replica } = steward;
  await tokens.takeBack(tokens.inUse().filter((object) => mainSlotOf(slotOf(object)) === slot));
  const keys: string[] = [];
  const release = (): Promise<unknown> =>
    gate.pass(() => steward.apply({ releaseVersions: { snapshot: id, keys: keys.splice(0) } }));
  for await (const [key] of scanAll(replica.state, preservedKeys(id))) {
    if (steward.catalog().record.restore) return;
    if (keys.push(keyOfPreservedKey(key)) === STEP_VERSIONS) await release();
  }
  if (keys.length > 0) await release();
  const forget = ({ next }: Change): void => {
    next.snapshots = next.snapshots.filter((snapshot) => snapshot.id !== id);
  };
  await keeper.change(forget, { quiet: true });
}

export async function changeSnapshotDirectory(change: Change, wanted: ChangeSnapshotDirectory): Promise<void> {
  const { directory } = change.next;
  const { link } = change.draft.steward;
  if (wanted.name !== undefined) checkName(wanted.name, 'the snapshot directory');
  directory.name = wanted.name ?? directory.name;
  directory.everywhere = wanted.everywhere ?? directory.everywhere;
  directory.globalInFilesets = wanted.globalInFilesets ?? directory.globalInFilesets;
  await change.halt();
  if (directory.name !== change.catalog.record.directory.name) checkNameIsFree(change, directory.name);
  await Promise.all(link.holders().map((holder) => link.call(holder, forgetNamesMethod, {})));
}

/** A real entry would hide the snapshots. */
function checkNameIsFree({ next, draft }: Change, text: string): void {
  const { context, replica } = draft.steward;
  const name = entryNameOf(text);
  const hash = nameHash(context.fileSystem().nameSeed, name);
  const taken = next.filesets.find(
    ({ id, space, root }) => id === space && replica.state.get(entryKey(root, hash, name)),
  );
  if (taken) throw new Refusal(`the root of fileset ${quoted(taken.name)} already has a file named ${quoted(text)}`);
}
