import { constants } from 'node:os';
import { CacheLedger } from '../cache/cache-ledger.js';
import type { Connection } from '../driver.js';
import { FsError } from '../errno.js';
import type { FileSystem } from '../file-system.js';
import type { Log } from '../log.js';
import { hasEnded } from '../mounting/kernel-mount.js';
import { Device } from '../wire/device.js';
import { negotiate } from '../wire/handshake.js';
import { Notifier } from '../wire/notifier.js';
import { Opcode, ROOT_NODE_ID } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { processOf } from './caller.js';
import type { Context, Operation } from './context.js';
import * as data from './data-operations.js';
import * as flags from './flag-operations.js';
import * as inodes from './inode-operations.js';
import * as locks from './lock-operations.js';
import * as names from './name-operations.js';
import { OpenFiles } from './open-files.js';
import * as opens from './open-operations.js';

const { EIO, ENOSYS, ENOTCONN, EPROTO } = constants.errno;

/** Anything else gets ENOSYS, after which the kernel does without or does the work itself. */
const OPERATIONS: Readonly<Record<number, Operation>> = {
  [Opcode.LOOKUP]: names.lookUp,
  [Opcode.FORGET]: names.forget,
  [Opcode.BATCH_FORGET]: names.forgetMany,
  [Opcode.OPENDIR]: names.openDirectory,
  [Opcode.READDIRPLUS]: names.list,
  [Opcode.RELEASEDIR]: names.releaseDirectory,
  [Opcode.MKNOD]: names.makeNode,
  [Opcode.MKDIR]: names.makeDirectory,
  [Opcode.SYMLINK]: names.makeSymlink,
  [Opcode.LINK]: names.link,
  [Opcode.UNLINK]: names.unlink,
  [Opcode.RMDIR]: names.removeDirectory,
  [Opcode.RENAME]: names.rename,
  [Opcode.RENAME2]: names.renameWithFlags,
  [Opcode.GETATTR]: inodes.getAttributes,
  [Opcode.SETATTR]: inodes.setAttributes,
  [Opcode.READLINK]: inodes.readLink,
  [Opcode.GETXATTR]: inodes.getXattr,
  [Opcode.LISTXATTR]: inodes.listXattrs,
  [Opcode.SETXATTR]: inodes.setXattr,
  [Opcode.REMOVEXATTR]: inodes.removeXattr,
  [Opcode.STATFS]: inodes.statFileSystem,
  [Opcode.OPEN]: opens.open,
  [Opcode.CREATE]: opens.create,
  [Opcode.TMPFILE]: opens.createUnnamed,
  [Opcode.FLUSH]: opens.flush,
  [Opcode.RELEASE]: opens.release,
  [Opcode.READ]: data.read,
  [Opcode.WRITE]: data.write,
  [Opcode.FSYNC]: data.sync,
  [Opcode.FSYNCDIR]: data.syncDirectory,
  [Opcode.FALLOCATE]: data.allocate,
  [Opcode.COPY_FILE_RANGE]: data.copyRange,
  [Opcode.LSEEK]: data.seek,
  [Opcode.GETLK]: locks.testLock,
  [Opcode.SETLK]: locks.setLock,
  [Opcode.SETLKW]: locks.waitForLock,
  [Opcode.INTERRUPT]: locks.interrupt,
  [Opcode.IOCTL]: flags.control,
};

const WITHOUT_REPLY: ReadonlySet<number> = new Set([Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT]);

/** Serves one kernel connection from a `FileSystem`. Node ids are inode numbers, except that the root's is 1. */
export class Bridge implements Connection {
  private readonly device: Device;
  private readonly notifier: Notifier;
  private readonly unanswered = new Set<Request>();
  /** Of the request that is being dispatched. */
  private thread = 0;
  /** Set from the handshake until `stop`. */
  private context: Context | undefined;

  /** Takes over `fd`, which must be mounted. */
  constructor(
    fd: number,
    private readonly fileSystem: FileSystem,
    private readonly log: Log,
  ) {
    this.device = new Device(fd, log);
    this.notifier = new Notifier(fd, fileSystem.root, log);
  }

  /** Resolves after the handshake. */
  start(disconnected: () => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.device.listen({
        handle: (request) => {
          if (request.opcode !== Opcode.INIT) return this.dispatch(request);
          this.initialize(request).then(resolve, reject);
          return false;
        },
        disconnected: () => {
          reject(new Error('the kernel closed the connection before the handshake'));
          disconnected();
        },
      });
    });
  }

  hasEnded(): boolean {
    return hasEnded(this.device.fd);
  }

  async stopCaching(): Promise<void> {
    await this.context?.cache.withdraw();
  }

  /** Fails what is unanswered, since it may hold a lock that a notification waits for, and closes the device. */
  async stop(): Promise<void> {
    const context = this.context;
    this.context = undefined;
    for (const request of this.unanswered) this.device.replyError(request, ENOTCONN);
    await this.notifier.stop();
    this.device.close();
    if (!context) return;
    for (const wait of context.lockWaits.values()) wait.abort();
    context.cache.stop();
    context.files.stop();
    this.fileSystem.attach(undefined);
  }

  private async initialize(request: Request): Promise<void> {
    const { fileSystem, device } = this;
    try {
      const reply = device.compose();
      const cache = new CacheLedger(fileSystem, this.notifier, negotiate(request, reply));
      this.context = { fileSystem, device, cache, files: new OpenFiles(fileSystem, cache), lockWaits: new Map() };
      fileSystem.attach(cache, { thread: () => this.thread, processOf });
      device.reply(request, reply);
    } catch (error) {
      device.replyError(request, EPROTO);
      throw error;
    }
  }

  private dispatch(request: Request): boolean {
    const operation = OPERATIONS[request.opcode];
    if (!this.context || !operation) {
      this.refuse(request, this.context ? ENOSYS : ENOTCONN);
      return true;
    }
    try {
      const ino = request.nodeId === ROOT_NODE_ID ? this.fileSystem.root : request.nodeId;
      this.thread = request.threadId;
      const result = operation(this.context, request, ino);
      if (!(result instanceof Promise)) return true;
      this.unanswered.add(request);
      result.then(
        () => this.unanswered.delete(request),
        (error: unknown) => {
          this.unanswered.delete(request);
          this.fail(request, error);
        },
      );
      return false;
    } catch (error) {
      this.fail(request, error);
      return true;
    } finally {
      this.thread = 0;
    }
  }

  private fail(request: Request, error: unknown): void {
    if (!(error instanceof FsError)) {
      const operation = Object.entries(Opcode).find(([, opcode]) => opcode === request.opcode)?.[0];
      this.log.error(`${operation} on node ${request.nodeId} failed: ${error instanceof Error ? error.stack : error}`);
    }
    this.refuse(request, error instanceof FsError ? error.errno : EIO);
  }

  private refuse(request: Request, errno: number): void {
    if (!WITHOUT_REPLY.has(request.opcode)) this.device.replyError(request, errno);
  }
}
