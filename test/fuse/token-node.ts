import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FileSystem, Ino, KernelCache } from '../../fuse/file-system.js';
import type { MemoryFileSystem } from './memory-file-system.js';

const WITHOUT_TOKEN = new Set(['forget', 'release', 'flush', 'setLock', 'testLock', 'sync', 'usage']);
const BY_HANDLE = new Set(['read', 'write']);

interface Node {
  cache?: KernelCache;
  readonly cached: Set<Ino>;
}

/** Views of one store that pass a single token between them, so that each change of hands revokes everything. */
export function tokenNodes(store: MemoryFileSystem, count: number): FileSystem[] {
  let holder: Node | undefined;
  let queue: Promise<unknown> = Promise.resolve();

  async function acquire(node: Node): Promise<void> {
    // The holder first replies to the request for which it took the token.
    await nextTurn();
    const previous = holder;
    if (previous && previous !== node) {
      holder = undefined;
      const cached = [...previous.cached];
      previous.cached.clear();
      await Promise.all(cached.map((ino) => previous.cache?.invalidate(ino, true)));
    }
    holder = node;
  }

  function view(node: Node): FileSystem {
    const fileSystem = { root: store.root, blockBytes: store.blockBytes };
    for (const method of Object.getOwnPropertyNames(Object.getPrototypeOf(store))) {
      fileSystem[method] = (...args: [number, ...unknown[]]) => {
        if (WITHOUT_TOKEN.has(method)) return store[method](...args);
        const run = (): unknown => {
          node.cached.add(BY_HANDLE.has(method) ? store.inoOf(args[0]) : args[0]);
          return store[method](...args);
        };
        if (holder === node) return run();
        const result = queue.then(() => acquire(node)).then(run);
        queue = result.catch(() => {});
        return result;
      };
    }
    return {
      ...(fileSystem as FileSystem),
      attach: (cache) => {
        node.cache = cache;
      },
      cacheableMs: (ino) => {
        if (holder !== node) return 0;
        node.cached.add(ino);
        return store.cacheableMs(ino);
      },
    };
  }

  return Array.from({ length: count }, () => view({ cached: new Set() }));
}
