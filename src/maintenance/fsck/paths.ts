/** Turns findings into text, with paths where those are cheap to find: an inode does not know its names. */
import type { Ino, Name } from '../../../fuse/file-system.js';
import { PreservedRecord } from '../../metadata/catalog.generated.js';
import {
  allBlockKeys,
  allPreservedKeys,
  entryKeys,
  inoOfKey,
  keyOfPreservedKey,
  kindOfKey,
  nameOfEntryKey,
  ROOT_INO,
  snapshotOfPreservedKey,
} from '../../metadata/keys.js';
import { BlockRecord, EntryRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { titleOf } from './catalog.js';
import { quote } from './findings.js';
import type { Round } from './round.js';

/** For all the paths of one round together. */
const MAX_SCANNED_ENTRIES = 200_000;
const MAX_PATH_BYTES = 512;

export async function nameIn(round: Round, directory: Ino, ino: Ino): Promise<Name | undefined> {
  for await (const page of round.pages(entryKeys(directory, 0))) {
    const found = page.find(([, value]) => decodeIfSound(value, EntryRecord)?.ino === ino);
    if (found) return nameOfEntryKey(found[0]);
  }
  return undefined;
}

/** The texts by their subjects. */
export async function describeFindings(round: Round): Promise<Map<string, string>> {
  const { inodes, findings } = round;
  const users = await usersOfExtents(round);
  const names = new Map<Ino, Name | undefined>();
  let budget = MAX_SCANNED_ENTRIES;
  const unlinked = new Map(
    round.catalog.record.filesets.flatMap((fileset) => (fileset.parent === undefined ? [[fileset.root, fileset]] : [])),
  );
  const pathOf = async (ino: Ino): Promise<string | undefined> => {
    let path = '';
    for (let at = ino; at !== ROOT_INO; ) {
      const top = unlinked.get(at);
      if (top) return `${quote(path || '/')} in ${titleOf('fileset', top)}`;
      const parent = inodes.parent.get(inodes.rowOf(at));
      const cost = inodes.contents.get(parent);
      if (parent !== 0 && !names.has(at) && cost <= budget) {
        budget -= cost;
        names.set(at, await nameIn(round, inodes.id.get(parent), at));
      }
      if (names.get(at) === undefined || path.length > MAX_PATH_BYTES) return undefined;
      path = `/${names.get(at)}${path}`;
      at = inodes.id.get(parent);
    }
    return quote(path || '/');
  };
  const texts = new Map<string, string>();
  for (const { subject, text, extent, ino: named } of findings.listed) {
    const { ino = named, snapshot } = users.get(extent ?? 0) ?? {};
    const where = snapshot ? `in ${snapshot}` : ino && (await pathOf(ino));
    const inode = ino === undefined ? [] : [`inode ${ino}${where ? ` (${where})` : ''}`];
    const place = [...(extent === undefined ? [] : [`extent ${extent}`]), ...inode].join(' of ');
    texts.set(subject, place ? `${place}: ${text}` : text);
  }
  return texts;
}

interface User {
  readonly ino: Ino;
  /** Its title, if no live file has the extent. */
  readonly snapshot?: string;
}

async function usersOfExtents(round: Round): Promise<Map<number, User>> {
  const wanted = new Set(round.findings.listed.flatMap(({ extent }) => extent || []));
  const users = new Map<number, User>();
  if (wanted.size === 0) return users;
  const visit = (block: Uint8Array | undefined, user: () => User): void => {
    for (const { extent } of decodeIfSound(block, BlockRecord)?.pieces ?? []) {
      if (wanted.delete(extent)) users.set(extent, user());
    }
  };
  await round.forEach(allBlockKeys, (key, value) => visit(value, () => ({ ino: inoOfKey(key) })));
  if (wanted.size === 0) return users;
  await round.forEach(allPreservedKeys, (stored, value) => {
    const [key, id] = [keyOfPreservedKey(stored), snapshotOfPreservedKey(stored)];
    if (kindOfKey(key) !== 'block') return;
    visit(decodeIfSound(value, PreservedRecord)?.record, () => {
      const snapshot = round.catalog.record.snapshots.find((each) => each.id === id);
      return { ino: inoOfKey(key), snapshot: snapshot ? titleOf('snapshot', snapshot) : `snapshot ${id}` };
    });
  });
  return users;
}
