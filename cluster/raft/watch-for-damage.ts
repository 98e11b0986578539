import { StoreDamaged, type StoreReader } from '../storage/store.js';

/** A reader that reports damage before passing it on, since a damaged copy must be rebuilt whoever finds it. */
export function watchForDamage(reader: StoreReader, report: (error: StoreDamaged) => void): StoreReader {
  const pass = (error: unknown): never => {
    if (error instanceof StoreDamaged) report(error);
    throw error;
  };
  return {
    get: (key) => {
      try {
        return reader.get(key);
      } catch (error) {
        return pass(error);
      }
    },
    scan: (from, to, limit) => reader.scan(from, to, limit).catch(pass),
  };
}
