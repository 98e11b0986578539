/**
 * The files of the workload consist of records that say which write made them. No record crosses a page, so a read that
 * overlaps a write still finds each one whole.
 */
export const RECORD_BYTES = 512;
const WORDS = RECORD_BYTES / 4;
const HEADER_WORDS = 3;

export interface Stamp {
  /** Numbers the writes of the whole run, from 1. */
  readonly write: number;
  /** The write that created the inode. */
  readonly birth: number;
}

/** Neighbouring records with one stamp. Bytes that no write put there have the stamp 0, 0. */
export interface Run extends Stamp {
  count: number;
}

const fillOf = (write: number, index: number, word: number): number =>
  Math.imul(Math.imul(write, 0x9e3779b1) ^ (index * WORDS + word), 0x85ebca6b) >>> 0;

export function encodeRecords({ write, birth }: Stamp, first: number, count: number): Uint8Array {
  const words = new Uint32Array(count * WORDS);
  for (let index = first, at = 0; at < words.length; index++, at += WORDS) {
    words.set([write, birth, index], at);
    for (let word = HEADER_WORDS; word < WORDS; word++) words[at + word] = fillOf(write, index, word);
  }
  return new Uint8Array(words.buffer);
}

export function decodeRecords(bytes: Uint8Array): Run[] {
  const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  const runs: Run[] = [];
  for (let index = 0, at = 0; index * RECORD_BYTES < bytes.length; index++, at += WORDS) {
    let [write = 0, birth = 0] = [words[at], words[at + 1]];
    let sound = words[at + 2] === index;
    for (let word = HEADER_WORDS; sound && word < WORDS; word++)
      sound = words[at + word] === fillOf(write, index, word);
    if (!sound) [write, birth] = [0, 0];
    const last = runs.at(-1);
    if (last?.write === write && last.birth === birth) last.count++;
    else runs.push({ write, birth, count: 1 });
  }
  return runs;
}
