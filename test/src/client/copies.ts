import { constants } from 'node:fs';
import { cloneFile, describeClone, detachClone, makeParent, snapFile } from '../../../src/client/clones/clones.js';

export const { O_APPEND, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;

/** Copies a range, or else the whole file as `cp` does, and returns the bytes copied. */
export async function copy(paths, from: string, to: string, { source = 0, target = 0, length = 2 ** 40 } = {}) {
  const [input, output] = [await paths.open(from, O_RDONLY), await paths.open(to, O_WRONLY)];
  try {
    for (let done = 0; ; ) {
      const bytes = await paths.fs.copyRange(input, source + done, output, target + done, length - done, {});
      if (bytes === 0) return done;
      done += bytes;
    }
  } finally {
    paths.fs.release(input);
    paths.fs.release(output);
  }
}

export async function usedBytes(paths): Promise<number> {
  const { totalBytes, freeBytes } = await paths.fs.usage();
  return totalBytes - freeBytes;
}

/** `mmclone`, as one host's daemon runs it. */
export function clonesOn({ host: { volume } }, paths) {
  const newFile = async (path: string) => {
    const [directory, name] = await paths.place(path);
    return { directory, name, uid: 0, gid: 0, umask: 0o022 };
  };
  return {
    async snap(path: string, parent?: string) {
      const ino = await paths.resolve(path);
      return parent ? snapFile(volume, ino, await newFile(parent)) : makeParent(volume, ino);
    },
    copy: async (parent: string, clone: string) => cloneFile(volume, await paths.resolve(parent), await newFile(clone)),
    show: async (path: string) => describeClone(volume, await paths.resolve(path)),
    detach: async (path: string, from) => detachClone(volume, await paths.resolve(path), from),
  };
}
