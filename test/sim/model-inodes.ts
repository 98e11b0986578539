/** The model's inodes. A file's contents are spans of `NOISE`. */
import { crc32 } from 'node:zlib';
import { patternBytes } from './paths.js';

/** Every write is a slice of this. */
export const NOISE = patternBytes(7, 1 << 20);
const ZEROS = Buffer.alloc(4 << 20);

export const newInode = (directory: boolean, fileset = 0) => ({
  directory,
  fileset,
  parent: 0,
  nlink: directory ? 2 : 1,
  mode: 0o644,
  size: 0,
  spans: [],
  entries: {},
  label: '',
  immutable: false,
});

export const describeBytes = (parts: Uint8Array[]) =>
  `${parts.reduce((sum, part) => sum + part.length, 0)} bytes, crc ${parts.reduce((crc, part) => crc32(part, crc), 0)}`;
export const describeInode = (tag, { nlink, mode, size }, directory) =>
  `#${tag} links ${nlink} mode ${mode & 0o777} size ${directory ? 0 : size}`;

const prints = new WeakMap();
const descriptions = new WeakMap();

export function fingerprint(state, ignores): string {
  let text = '';
  for (const tag of [...state.keys()].filter((each) => !ignores(each)).sort()) {
    const inode = state.get(tag);
    if (!prints.has(inode))
      prints.set(inode, JSON.stringify({ ...inode, entries: Object.entries(inode.entries).sort() }));
    text += tag + prints.get(inode);
  }
  return text;
}

export function cut(spans, from, to) {
  return spans.flatMap(({ start, end, source }) => [
    ...(start < from ? [{ start, end: Math.min(end, from), source }] : []),
    ...(end > to ? [{ start: Math.max(start, to), end, source: source + Math.max(0, to - start) }] : []),
  ]);
}

export const within = (spans, from, to) => cut(cut(spans, 0, from), to, Infinity);

/** As `describeBytes` would. The spans lie within the range. */
export function describeSpans(spans, offset: number, length: number): string {
  let [crc, position] = [0, offset];
  for (const { start, end, source } of [...spans, { start: offset + length, end: offset + length, source: 0 }]) {
    crc = crc32(NOISE.subarray(source, source + end - start), crc32(ZEROS.subarray(0, start - position), crc));
    position = end;
  }
  return `${length} bytes, crc ${crc}`;
}

export function describeFile(inode): string {
  if (!descriptions.has(inode)) {
    descriptions.set(inode, `${describeSpans(inode.spans, 0, inode.size)} ${inode.label || 'ENODATA'}`);
  }
  return descriptions.get(inode);
}
