import type { CacheLedger } from '../cache/cache-ledger.js';
import type { FileSystem, Ino, Result } from '../file-system.js';
import type { Device } from '../wire/device.js';
import type { Request } from '../wire/request.js';
import type { OpenFiles } from './open-files.js';

/** What the operations of one mount share. */
export interface Context {
  readonly fileSystem: FileSystem;
  readonly device: Device;
  readonly cache: CacheLedger;
  readonly files: OpenFiles;
  /** By the request's `unique`. */
  readonly lockWaits: Map<number, AbortController>;
}

/** Reads the arguments of a request about `ino` and replies to it, or fails, which makes the bridge reply. */
export type Operation = (context: Context, request: Request, ino: Ino) => Result<void>;
