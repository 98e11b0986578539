/** The calls that everyday programs make, on a node's `Paths`. */
import { constants } from 'node:fs';
import type { SimCluster } from '../sim/cluster.js';
import { type Paths, patternBytes } from '../sim/paths.js';

/** Calls take no simulated time, so without a pause for each file nothing would happen while a program runs. */
export const FILE_MS = 0.2;
/** Those of a source tree: one in ten is too large to stay in its record. */
const FILE_BYTES = [300, 700, 1200, 1900, 2600, 3400, 4800, 7000, 12_000, 40_000];
const TIME = { seconds: 1_700_000_000, nanos: 0 };

export const FILES_PER_DIRECTORY = FILE_BYTES.length;
export const BYTES_PER_DIRECTORY = FILE_BYTES.reduce((sum, bytes) => sum + bytes);

/** As `tar -x` does for root. */
export async function untar(cluster: SimCluster, node: Paths, top: string, directories: number): Promise<void> {
  const { fs } = node;
  await node.mkdir(top);
  for (let directory = 0; directory < directories; directory++) {
    await node.mkdir(`${top}/${directory}`);
    for (const [index, bytes] of FILE_BYTES.entries()) {
      const path = `${top}/${directory}/${index}.c`;
      const handle = await node.open(path, constants.O_WRONLY);
      const data = patternBytes(index, bytes);
      for (let at = 0; at < bytes; at += 10_240) await fs.write(handle, at, data.subarray(at, at + 10_240), {});
      const ino = await node.resolve(path);
      for (const change of [{ mtime: TIME }, { uid: 1, gid: 1 }, { mode: 0o644 }]) await fs.setAttributes(ino, change);
      await fs.flush(handle, 1n);
      fs.release(handle);
      await cluster.sleep(FILE_MS);
    }
  }
}

/** Resolves with the number of bytes. */
export async function readTree(cluster: SimCluster, node: Paths, top: string): Promise<number> {
  let bytes = 0;
  for (const directory of await node.list(top)) {
    for (const name of await node.list(`${top}/${directory}`)) {
      bytes += (await node.read(`${top}/${directory}/${name}`)).length;
      await cluster.sleep(FILE_MS);
    }
  }
  return bytes;
}

/** As `rm -r` does: in the order of the listing, and the kernel forgets each inode at once. */
export async function removeTree(cluster: SimCluster, node: Paths, path: string): Promise<void> {
  const { fs } = node;
  const directory = await node.resolve(path);
  for (const { name, ino, type } of await fs.list(directory, 2, 512, true)) {
    if (type === constants.S_IFDIR) await removeTree(cluster, node, `${path}/${name}`);
    else {
      await fs.unlink(directory, name);
      fs.forget(ino);
      await cluster.sleep(FILE_MS);
    }
  }
  await fs.removeDirectory(...(await node.place(path)));
  fs.forget(directory);
}
