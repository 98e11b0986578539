/** Turns findings into text, with paths where those are cheap to find: an inode does not know its names. */
import type { Ino, Name } from '../../../fuse/file-system.js';
import { allBlockKeys, entryKeys, inoOfKey, nameOfEntryKey, ROOT_INO } from '../../metadata/keys.js';
import { BlockRecord, EntryRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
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
  const pathOf = async (ino: Ino): Promise<string | undefined> => {
    let path = '';
    for (let at = ino; at !== ROOT_INO; ) {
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
    return path || '/';
  };
  const texts = new Map<string, string>();
  for (const { subject, text, extent, ino = users.get(extent ?? 0) } of findings.listed) {
    const path = ino === undefined ? undefined : await pathOf(ino);
    const inode = ino === undefined ? [] : [`inode ${ino}${path === undefined ? '' : ` (${quote(path)})`}`];
    const place = [...(extent === undefined ? [] : [`extent ${extent}`]), ...inode].join(' of ');
    texts.set(subject, place ? `${place}: ${text}` : text);
  }
  return texts;
}

async function usersOfExtents(round: Round): Promise<Map<number, Ino>> {
  const wanted = new Set(round.findings.listed.flatMap(({ extent }) => extent || []));
  const users = new Map<number, Ino>();
  if (wanted.size === 0) return users;
  await round.forEach(allBlockKeys, (key, value) => {
    for (const { extent } of decodeIfSound(value, BlockRecord)?.pieces ?? []) {
      if (wanted.delete(extent)) users.set(extent, inoOfKey(key));
    }
  });
  return users;
}
