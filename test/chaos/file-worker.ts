/** The program that touches a node's files: `file-worker.js MOUNT_POINT`. See worker.ts for how it is driven. */
import { constants, readFileSync } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { errnoName } from './errno-name.js';
import { decodeRecords, encodeRecords, RECORD_BYTES, type Run, type Stamp } from './records.js';

export interface FileWrite extends Stamp {
  readonly name: string;
  readonly first: number;
  readonly count: number;
}

const MAX_FILE_BYTES = 4 << 20;
const mountPoint = process.argv[2];
/** Absent from the bare mount point, so that nothing is written there while the node is down. */
const directory = `${mountPoint}/chaos`;
const held = new Map<string, FileHandle>();
const spareBuffers: Buffer[] = [];

async function withFile<T>(name: string, flags: string | number, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(`${directory}/${name}`, flags);
  return use(file).finally(() => file.close());
}

function sync(file: FileHandle, name: string): Promise<void> {
  return file.sync().catch((error) => Promise.reject(Object.assign(error, { synced: [name] })));
}

async function writeRecords(file: FileHandle, request: FileWrite, append: boolean): Promise<void> {
  const bytes = encodeRecords(request, request.first, request.count);
  for (let done = 0; done < bytes.length; ) {
    const position = append ? null : request.first * RECORD_BYTES + done;
    done += (await file.write(bytes, done, bytes.length - done, position)).bytesWritten;
  }
}

function writeDurably(flags: string, request: FileWrite): Promise<void> {
  return withFile(request.name, flags, async (file) => {
    await writeRecords(file, request, flags === 'a');
    await sync(file, request.name);
  });
}

async function readAll(file: FileHandle): Promise<Run[]> {
  const buffer = spareBuffers.pop() ?? Buffer.alloc(MAX_FILE_BYTES);
  for (let length = 0; ; ) {
    const { bytesRead } = await file.read(buffer, length, buffer.length - length, length);
    length += bytesRead;
    if (bytesRead > 0) continue;
    spareBuffers.push(buffer);
    return decodeRecords(buffer.subarray(0, length));
  }
}

const calls = {
  async prepare(): Promise<void> {
    await mkdir(directory);
    await withFile('counter', 'wx', (file) => file.sync());
    await withFile('.', 'r', (file) => file.sync());
  },
  async replace(request: FileWrite): Promise<void> {
    const name = `${request.name}.new`;
    await writeDurably('w', { ...request, name });
    await rename(`${directory}/${name}`, `${directory}/${request.name}`);
    await withFile('.', 'r', (file) => sync(file, '.'));
  },
  overwrite: (request: FileWrite): Promise<void> => writeDurably('r+', request),
  append: (request: FileWrite): Promise<void> => writeDurably('a', request),
  read: ({ name }: { name: string }): Promise<Run[]> => withFile(name, 'r', readAll),
  scribble: (request: FileWrite): Promise<void> =>
    withFile(request.name, constants.O_WRONLY | constants.O_CREAT, (file) => writeRecords(file, request, false)),
  remove: ({ name }: { name: string }): Promise<void> => rm(`${directory}/${name}`, { force: true }),
  async readDirectory({ name }: { name: string }): Promise<Record<string, Run[]>> {
    const files: Record<string, Run[]> = {};
    for (const file of await readdir(`${directory}/${name}`)) {
      if (file !== '.snapshots') files[file] = await withFile(`${name}/${file}`, 'r', readAll);
    }
    return files;
  },
  async readHeld({ name, reopen }: { name: string; reopen: boolean }): Promise<Run[]> {
    const old = held.get(name);
    if (old && !reopen) return readAll(old);
    held.delete(name);
    await old?.close();
    const file = await open(`${directory}/${name}`, 'r');
    held.set(name, file);
    return readAll(file);
  },
};

function changedBy(call: keyof typeof calls, { name }: { name: string }): string[] {
  if (call === 'replace') return [name, `${name}.new`, '.'];
  return call === 'overwrite' || call === 'append' ? [name] : [];
}

const isMounted = (): boolean =>
  readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .some((line) => line.includes(` ${mountPoint} `) && line.includes(' - fuse'));

async function answer({ id, call, request }: { id: number; call: keyof typeof calls; request: never }): Promise<void> {
  const wasMounted = isMounted();
  const outcome = await calls[call](request).then(
    (value) => ({ value }),
    (error) => ({
      code: error.code === 'ENOENT' && !(wasMounted && isMounted()) ? 'ENOTCONN' : errnoName(error),
      message: error.message,
      changed: changedBy(call, request),
      synced: error.synced,
    }),
  );
  console.log(JSON.stringify({ id, ...outcome }));
}

createInterface({ input: process.stdin })
  .on('line', (line) => void answer(JSON.parse(line)))
  .on('close', () => process.exit(0));
