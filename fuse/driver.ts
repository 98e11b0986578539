import type { FileSystem } from './file-system.js';
import type { Log } from './log.js';
import type { MountFlags } from './mount-flags.js';

export interface Attachment {
  readonly fileSystem: FileSystem;
  /** Canonical, and an existing directory. */
  readonly path: string;
  /** Shown as the mount's source. */
  readonly name: string;
  readonly flags: MountFlags;
  readonly log: Log;
}

/** A driver's end of one kernel connection. */
export interface Connection {
  /** Resolves when it serves. `disconnected` is called when the kernel has ended the connection. */
  start(disconnected: () => void): Promise<void>;
  /** Asks the kernel, so it may know before `disconnected` is called. Not after `stop`. */
  hasEnded(): boolean;
  /** From its end on, every call on the mount asks the daemon. */
  stopCaching(): Promise<void>;
  /** From its end on, the file system gets no calls and has no open handles. */
  stop(): Promise<void>;
}

/** Puts a mount into the mount table. Taking it out is the same for every driver. */
export type Driver = (attachment: Attachment) => Promise<Connection>;
