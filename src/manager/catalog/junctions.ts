/** Linking and unlinking filesets. */
import type { StoreReader } from '../../../cluster/storage/store.js';
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import type { Catalog } from '../../metadata/catalog.js';
import { isFrozen } from '../../metadata/frozen.js';
import { DIRECTORY, isDirectory, isProtected } from '../../metadata/inode.js';
import { entryKey, ROOT_FILESET, ROOT_INO } from '../../metadata/keys.js';
import { nameHash } from '../../metadata/name-hash.js';
import { DirectoryPaths, placesOf } from '../../metadata/paths.js';
import type { Junction, LinkFileset, RemoveFileset } from './catalog-protocol.generated.js';
import type { Draft } from './draft.js';
import type { Change } from './keeper.js';
import { checkName, filesetNamed, quoted, toEdit } from './names.js';
import { Refusal, severMethod } from './protocol.js';

export async function linkFileset(change: Change, { name, directory, junction }: LinkFileset): Promise<void> {
  const { catalog, next, draft } = change;
  const fileset = toEdit(next, filesetNamed(catalog, name));
  if (fileset.id === ROOT_FILESET) throw new Refusal('the root fileset cannot be linked');
  if (fileset.parent !== undefined) throw new Refusal(`fileset ${quoted(name)} is already linked`);
  if (isFrozen(directory)) throw new Refusal('a junction cannot be in a snapshot');
  checkName(junction, 'a junction', junction.length);
  await change.halt();
  const record = draft.inode(directory);
  const parent = record && catalog.fileset(record.fileset);
  if (!record?.nlink || !parent || !isDirectory(record.mode))
    throw new Refusal("the junction's directory does not exist");
  if (isProtected(record)) throw new Refusal("the junction's directory is immutable or append-only");
  // The fileset and all below it are out of reach, so this also rules out a loop.
  if (catalog.unreachable.has(parent.id)) throw new Refusal("the junction's directory is in an unlinked fileset");
  if (fileset.space !== fileset.id && fileset.space !== parent.space) {
    const owner = quoted(catalog.fileset(fileset.space)?.name ?? '');
    throw new Refusal(
      `fileset ${quoted(name)} is dependent, and can be linked only within the inode space of ${owner}`,
    );
  }
  const { context, replica } = draft.steward;
  const place = { directory, hash: nameHash(context.fileSystem().nameSeed, junction), name: junction };
  if (
    replica.state.get(entryKey(directory, place.hash, junction)) ||
    catalog.hasSnapshotDirectory(directory, parent.id, junction)
  ) {
    throw new Refusal(`the junction ${quoted(Buffer.from(junction, 'latin1').toString())} already exists`);
  }
  draft.setName(place, fileset.root, DIRECTORY, 1);
  draft.setJunction(fileset.root, place);
  fileset.parent = parent.id;
}

export async function unlinkFileset(change: Change, { name, force }: RemoveFileset): Promise<void> {
  const { catalog, next, draft } = change;
  const fileset = toEdit(next, filesetNamed(catalog, name));
  if (fileset.id === ROOT_FILESET) throw new Refusal('the root fileset cannot be unlinked');
  if (fileset.parent === undefined) throw new Refusal(`fileset ${quoted(name)} is not linked`);
  const { link, context } = draft.steward;
  const filesets = [...catalog.linkedBelow(fileset.id)];
  const sever = async (probe: boolean): Promise<number[]> => {
    const holders = link.holders();
    const counts = await Promise.all(holders.map((holder) => link.call(holder, severMethod, { filesets, probe })));
    return holders.filter((_, index) => counts[index]?.files);
  };
  await change.halt();
  const users = force ? [] : await sever(true);
  if (users.length > 0) {
    const nodes = context.cluster.config().nodes.filter(({ incarnation }) => users.includes(incarnation));
    const where = nodes.map((node) => node.name).join(', ');
    throw new Refusal(`fileset ${quoted(name)} is busy: files are open on ${where}; -f unlinks it all the same`);
  }
  await sever(false);
  await removeJunction(draft, fileset);
}

/** At a standstill. `fileset` is of the catalog as it is to be. */
export async function removeJunction(draft: Draft, fileset: FilesetRecord): Promise<void> {
  const root = draft.inode(fileset.root);
  const places = root && (await placesOf(draft.steward.replica.state, fileset.root, root));
  for (const place of places ?? []) draft.setName(place, fileset.root, DIRECTORY, -1);
  draft.setJunction(fileset.root, undefined);
  fileset.parent = undefined;
}

export async function findJunctions(state: StoreReader, catalog: Catalog): Promise<Junction[]> {
  const { filesets } = catalog.record;
  const paths = new DirectoryPaths(state, ROOT_INO);
  const byRoot = new Map(filesets.map(({ id, root }) => [root, id]));
  const junctions: Junction[] = [];
  for (const { id, root, parent } of filesets) {
    if (parent === undefined) continue;
    const { top, path } = await paths.routeTo(root);
    junctions.push({ fileset: id, top: byRoot.get(top) ?? id, path });
  }
  return junctions;
}
