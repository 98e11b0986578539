import { constants } from 'node:os';
import type { Ino, Name } from '../file-system.js';
import { errnoName, lastErrno, libc } from '../libc.js';
import type { Log } from '../log.js';
import { Message } from './message.js';
import { EXPIRE_ONLY, Notification, ROOT_NODE_ID } from './protocol.js';

const { EFAULT, ENODEV, ENOENT } = constants.errno;
const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
const FIXED_BYTES = 40;

/** A share of libuv's pool. Callers queue at most one job for each inode or request. */
class Lane {
  private readonly waiting: (() => void)[] = [];

  constructor(private freeThreads: number) {}

  async run(job: () => Promise<void>): Promise<void> {
    if (this.freeThreads > 0) this.freeThreads--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    await job();
    const next = this.waiting.shift();
    if (next) next();
    else this.freeThreads++;
  }
}

/**
 * Tells the kernel to drop what it caches. A notification that takes a lock in the kernel may block until some request
 * is answered, so it runs on a pool thread. Each kind has threads of its own, and the disks keep the rest of the pool.
 * No promise here rejects.
 */
export class Notifier {
  private readonly names = new Lane(Math.ceil(POOL_THREADS / 4));
  private readonly pages = new Lane(Math.ceil(POOL_THREADS / 4));
  private readonly sizes = new Lane(Math.ceil(POOL_THREADS / 8));
  private readonly inFlight = new Set<Promise<void>>();
  private readonly scratch = new Message(FIXED_BYTES);
  private stopped = false;

  constructor(
    private readonly fd: number,
    private readonly root: Ino,
    private readonly log: Log,
  ) {}

  /** Drops attributes and ACLs, and never blocks. False if the kernel does not have the inode. */
  expireAttributes(ino: Ino): boolean {
    if (this.stopped) return true;
    const message = this.scratch.reset().u64(this.nodeId(ino)).u64(-1).u64(0).seal(0, Notification.INVAL_INODE);
    if (libc.write(this.fd, message.bytes, message.length) >= 0) return true;
    const errno = lastErrno();
    this.report(ino, errno);
    return errno !== ENOENT;
  }

  /** Waits for the directory's lock. */
  expireName(directory: Ino, name: Name): Promise<void> {
    return this.invalidateName(directory, name, EXPIRE_ONLY);
  }

  /** The same, but the kernel also frees the entry with all that is unused below it, and detaches mounts there. */
  dropName(directory: Ino, name: Name): Promise<void> {
    return this.invalidateName(directory, name, 0);
  }

  /** Waits for each page's lock, and for dirty mapped pages to be written. */
  dropPages(ino: Ino): Promise<void> {
    const message = new Message(FIXED_BYTES).u64(ino).u64(0).u64(0);
    return this.send(this.pages, ino, message.seal(0, Notification.INVAL_INODE));
  }

  /**
   * Raises the kernel's size of a file to `size`, and waits for the last page's lock. Only STORE can do that, and the
   * kernel ignores an empty one. So this stores the last byte from a null pointer: the kernel sets the size first, then
   * fails to copy, and leaves the page as it was. A real byte could be out of date by the time it landed.
   */
  raiseSize(ino: Ino, size: number): Promise<void> {
    const message = new Message(FIXED_BYTES).u64(ino).u64(size - 1);
    message.u32(1).u32(0);
    return this.send(this.sizes, ino, message.seal(0, Notification.STORE, 1), 1);
  }

  /** Resolves when no thread uses the descriptor any more. */
  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.inFlight);
  }

  private invalidateName(directory: Ino, name: Name, flags: number): Promise<void> {
    const message = new Message(FIXED_BYTES + name.length).u64(this.nodeId(directory));
    message.u32(name.length).u32(flags).string(name).zeros(1);
    return this.send(this.names, directory, message.seal(0, Notification.INVAL_ENTRY));
  }

  private send(lane: Lane, ino: Ino, message: Message, unreadableBytes = 0): Promise<void> {
    return lane.run(async () => {
      if (this.stopped) return;
      const vectors = [
        { base: message.bytes, length: message.length },
        { base: null, length: unreadableBytes },
      ];
      const written = new Promise<void>((resolve) => {
        libc.writev.async(this.fd, vectors, vectors.length, (error: Error | null, result: number) => {
          if (error) this.log.error(`cannot notify the kernel about inode ${ino}: ${error.message}`);
          else if (result < 0 && !(unreadableBytes > 0 && lastErrno() === EFAULT)) this.report(ino, lastErrno());
          // Also keeps the bytes from being collected while the thread reads them.
          message.reset();
          resolve();
        });
      });
      this.inFlight.add(written);
      await written;
      this.inFlight.delete(written);
    });
  }

  private report(ino: Ino, errno: number): void {
    if (errno === ENOENT || errno === ENODEV || this.stopped) return;
    this.log.warn(`the kernel refused a notification about inode ${ino}: ${errnoName(errno)}`);
  }

  private nodeId(ino: Ino): number {
    return ino === this.root ? ROOT_NODE_ID : ino;
  }
}
