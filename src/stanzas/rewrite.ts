/** `mmcrnsd` leaves its input in the form that `mmcrfs`, `mmadddisk` and `mmrpldisk` read. */
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { type DiskList, descriptorFields, interpret } from './disk-list.js';
import { type Stanza, splitStanzas } from './stanza-syntax.js';
import { causeOf, encodeText, type Line, loadTextFile } from './text-file.js';

export interface RewritableDiskList extends DiskList {
  /** Takes the name that each of `nsds` got, in their order. */
  rewrite(names: readonly string[]): void;
}

interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Fails now, before any disk is touched, if the file will have to be rewritten and cannot be. */
export function openDiskList(path: string): RewritableDiskList {
  const file = loadTextFile(path);
  const entries = splitStanzas(path, file.text);
  const list = interpret(path, entries, 'device');
  const disks = entries.filter((entry) => !('kind' in entry) || entry.kind.toLowerCase() === '%nsd');
  const isFinal = (index: number): boolean => 'kind' in (disks[index] ?? {}) && list.nsds[index]?.nsd !== undefined;
  if (disks.every((_, index) => isFinal(index))) return { ...list, rewrite: () => {} };
  withDraft(path, encodeText(file), () => {});

  const rewrite = (names: readonly string[]): void => {
    const lineEnd = /\r?\n|\r/.exec(file.text)?.[0] ?? '\n';
    let [text, copied] = ['', 0];
    for (const [index, entry] of disks.entries()) {
      const name = names[index];
      if (name === undefined) throw new Error(`${entry.where}: this disk got no name`);
      if (isFinal(index)) continue;
      const edit = 'kind' in entry ? nameStanza(entry, name) : replaceDescriptor(entry, name, lineEnd);
      text += file.text.slice(copied, edit.start) + edit.text;
      copied = edit.end;
    }
    if (loadTextFile(path).text !== file.text) throw new Error(`cannot rewrite ${path}: it has changed meanwhile`);
    withDraft(path, encodeText({ ...file, text: text + file.text.slice(copied) }), renameSync);
  };
  return { ...list, rewrite };
}

/** The name goes in place of an empty `nsd=`, or else after the device. */
function nameStanza({ clauses }: Stanza, name: string): Edit {
  const [empty, device] = ['nsd', 'device'].map((wanted) => clauses.find(({ key }) => key.toLowerCase() === wanted));
  if (empty) return { start: empty.start, end: empty.end, text: `nsd=${name}` };
  return { start: device?.end ?? 0, end: device?.end ?? 0, text: ` nsd=${name}` };
}

function replaceDescriptor({ offset, whole, content }: Line, name: string, lineEnd: string): Edit {
  const [, , , usage, failureGroup, , pool] = descriptorFields(content);
  const descriptor = [name, '', '', usage, failureGroup, '', pool].join(':').replace(/:+$/, '');
  return { start: offset, end: offset + whole.length, text: `#${whole}${lineEnd}${descriptor}` };
}

/** Writes `bytes` next to the file, or to what it links to, with its owner and mode. */
function withDraft(path: string, bytes: Buffer, use: (draft: string, target: string) => void): void {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    const target = realpathSync(path);
    const draft = join(dirname(target), `.mmcrnsd-${randomUUID()}`);
    const file = openSync(draft, 'wx', 0o600);
    try {
      writeFileSync(file, bytes);
      if (process.getuid?.() === 0) fchownSync(file, stats.uid, stats.gid);
      fchmodSync(file, stats.mode & 0o777);
      fsyncSync(file);
      use(draft, target);
    } finally {
      closeSync(file);
      rmSync(draft, { force: true });
    }
  } catch (error) {
    throw new Error(`cannot rewrite ${path} with the NSDs' names: ${causeOf(error)}`);
  }
}
