/** Each removes one safeguard from the real code, to show that the simulator notices. Each returns its undoing. */
import { NsdServer } from '../../cluster/nsd/nsd-server.js';
import { ServedDisk } from '../../cluster/nsd/served-disk.js';
import { TokenTable } from '../../cluster/tokens/token-table.js';
import { InodeCache } from '../../src/client/cache/inode-cache.js';
import { Journal } from '../../src/client/journal/journal.js';
import { ShoalFileSystem } from '../../src/client/shoal-file-system.js';
import { CatalogService } from '../../src/manager/catalog/service.js';
import { CATALOG_TOKEN } from '../../src/manager/protocol.js';
import { History } from '../../src/metadata/history.js';

function replace({ prototype }, method: string, make): () => void {
  const original = prototype[method];
  if (!original) throw new Error(`there is no method ${method} to sabotage`);
  prototype[method] = make(original);
  return () => {
    prototype[method] = original;
  };
}

export const SABOTAGES = {
  /** A disk's server acknowledges writes without flushing them. */
  flush: () =>
    replace(
      ServedDisk,
      'flushSoon',
      () =>
        function () {
          for (const request of this.unflushed.splice(0)) request.resolve();
        },
    ),
  /** A disk's server takes writes from incarnations that have ended. */
  fence: () => replace(NsdServer, 'refusalOf', () => () => undefined),
  /** The manager leaves readers their tokens when it grants one to a writer. */
  revoke: () =>
    replace(
      TokenTable,
      'obstacles',
      (obstacles) =>
        function (...request) {
          return obstacles.apply(this, request).filter(({ token }) => token.mode !== 'read');
        },
    ),
  /** A node answers a revoke without committing first. */
  commit: () =>
    replace(
      InodeCache,
      'surrender',
      (surrender) =>
        function (ino, ...rest) {
          const forgetful = Object.create(this, { journal: { value: { committed: Infinity } } });
          return surrender.call(ino === CATALOG_TOKEN ? this : forgetful, ino, ...rest);
        },
    ),
  /** `fsync` returns without waiting for the journal. */
  fsync: () => replace(ShoalFileSystem, 'commit', () => async () => {}),
  /** A node lets a snapshot be taken without committing first. */
  standstill() {
    let taking = 0;
    const undoings = [
      replace(
        CatalogService,
        'carryOut',
        (carryOut) =>
          function (request) {
            if (!request.createSnapshots) return carryOut.call(this, request);
            taking++;
            return carryOut.call(this, request).finally(() => taking--);
          },
      ),
      replace(
        InodeCache,
        'surrender',
        (surrender) =>
          async function (ino, ...rest) {
            if (ino !== CATALOG_TOKEN || taking === 0) await surrender.call(this, ino, ...rest);
          },
      ),
    ];
    return () => {
      for (const undo of undoings) undo();
    };
  },
  /** A snapshot that is deleted passes nothing on to an older one. */
  inheritance: () =>
    replace(
      History,
      'release',
      (release) =>
        function (...version) {
          release.apply(Object.create(this, { catalog: { value: { snapshotsOf: () => [] } } }), version);
        },
    ),
  /** A node gives up the source of a copy before the copy is committed. */
  loan: () => replace(Journal, 'lend', () => () => {}),
};
