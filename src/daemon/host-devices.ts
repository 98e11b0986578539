import { readFile, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { DeviceProvider } from '../../cluster/nsd/device.js';
import { fileDevices } from '../../cluster/nsd/file-device.js';
import { MIN_DISK_BYTES } from '../../cluster/nsd/label.js';
import { listBlockDevices, listDirectory } from '../../cluster/nsd/linux-disks.js';

/** In the state directory: the devices, files and directories to search, one to a line. */
const SEARCH_LIST = 'nsddevices';
/** The line that stands for the places that are searched without such a list. */
const USUAL_PLACES = '*';

/** Relative paths start at the state directory. */
export function hostDevices(home: string): Required<DeviceProvider> {
  return {
    open: (path, access) => fileDevices.open(resolve(home, path), access),
    async candidates(path, isBlockDevice) {
      const places = await Promise.all(
        (await readSearchList(home)).map((line) =>
          line === USUAL_PLACES ? usualPlaces(home, path, isBlockDevice) : disksAt(resolve(home, line)),
        ),
      );
      return places.flat();
    },
  };
}

async function readSearchList(home: string): Promise<string[]> {
  const text = await readFile(join(home, SEARCH_LIST), 'utf8').catch((error: NodeJS.ErrnoException) =>
    error.code === 'ENOENT' ? USUAL_PLACES : Promise.reject(error),
  );
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
}

async function usualPlaces(home: string, path: string, isBlockDevice: boolean): Promise<string[]> {
  if (isBlockDevice) return listBlockDevices();
  return disksAt(dirname(resolve(home, path)));
}

/** The place itself, or what a directory has of it, as far as it could be a disk. */
async function disksAt(place: string): Promise<string[]> {
  const disks: string[] = [];
  for (const path of [place, ...(await listDirectory(place))]) {
    const stats = await stat(path).catch(() => undefined);
    if (stats?.isBlockDevice() || (stats?.isFile() && stats.size >= MIN_DISK_BYTES)) disks.push(path);
  }
  return disks;
}
