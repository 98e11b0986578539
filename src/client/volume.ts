import { LockError } from '../../cluster/locks/lock.js';
import { settingsOf } from '../../cluster/membership/settings.js';
import { hasCode, RpcError } from '../../cluster/rpc/method.js';
import { Signal } from '../../cluster/runtime/signal.js';
import { covers, READ } from '../../cluster/tokens/token.js';
import { FsError } from '../../fuse/errno.js';
import type { Ino, KernelCache, Result } from '../../fuse/file-system.js';
import type { FileSystemContext } from '../node/context.js';
import { serveControls } from './controls.js';
import { OpenFiles } from './open-files.js';
import { Qos } from './qos/qos.js';
import { Session } from './session.js';

/** One file system on one node, across incarnations: it keeps a session going and carries open files over to the next. */
export class Volume {
  readonly files = new OpenFiles();
  readonly qos: Qos;
  kernel: KernelCache | undefined;
  private session: Session | undefined;
  private readonly sessionChanged: Signal;
  private readonly unwatch: () => void;
  private readonly stopServing: () => void;
  private clearingKernel = false;
  private stopped = false;

  constructor(readonly context: FileSystemContext) {
    this.sessionChanged = new Signal(context.runtime.clock);
    this.qos = new Qos(context, () => this.session?.link);
    this.unwatch = context.cluster.watch(() => {
      this.qos.followConfig();
      this.followIncarnation();
    });
    this.stopServing = serveControls(this);
    this.followIncarnation();
  }

  /** For work that has no use without the present session. */
  get current(): Session | undefined {
    return this.session;
  }

  /** Runs `work` in the session, again in the next one if this one ends first, and turns its failures into errnos. */
  call<T>(work: (session: Session) => Result<T>): Result<T> {
    const { session } = this;
    if (!session) return this.callAfter(undefined, work);
    const recover = (error: unknown): Promise<T> => {
      if (hasCode(error, 'fenced', 'closed')) return this.callAfter(session, work);
      throw this.errnoOf(error);
    };
    try {
      const result = work(session);
      return result instanceof Promise ? result.catch(recover) : result;
    } catch (error) {
      return recover(error);
    }
  }

  cacheableMs(ino: Ino): number {
    const held = this.session && covers(this.session.cache.tokens.usable(ino), READ);
    return held ? Math.max(0, this.context.cluster.leaseLeftMs()) : 0;
  }

  /** Makes all that was done here durable. */
  async commit(): Promise<void> {
    await this.session?.journal.commit();
  }

  stop(): void {
    this.stopped = true;
    this.unwatch();
    this.stopServing();
    this.qos.stop();
    this.endSession();
  }

  private async callAfter<T>(ended: Session | undefined, work: (session: Session) => Result<T>): Promise<T> {
    const replaced = (): boolean => this.stopped || (this.session !== undefined && this.session !== ended);
    const inTime = await this.sessionChanged.until(replaced, settingsOf(this.context.cluster.config()).callTimeoutMs);
    if (this.stopped) throw new FsError('ENOTCONN', 'the daemon is shutting down');
    if (!inTime) throw new FsError('ETIMEDOUT', 'this node is not in the cluster: quorum may be lost');
    return this.call(work);
  }

  private errnoOf(error: unknown): unknown {
    if (error instanceof LockError) return new FsError(error.code, error.message);
    if (!(error instanceof RpcError)) return error;
    if (error.code === 'no-space') return new FsError('ENOSPC', error.message);
    if (error.code === 'stale') return new FsError('ESTALE', error.message);
    this.context.runtime.log.warn(`a call on ${this.context.fileSystem().name} failed: ${error.message}`);
    return new FsError(error.code === 'timeout' ? 'ETIMEDOUT' : 'EIO', error.message);
  }

  private followIncarnation(): void {
    const incarnation = this.context.cluster.incarnation();
    if (this.session && this.session.holder !== incarnation) {
      this.endSession();
      void this.clearKernel();
    }
    if (this.session || incarnation === 0 || this.clearingKernel || this.stopped) return;
    const session = new Session(this.context, incarnation, this.qos, {
      kernel: () => this.kernel,
      isOpen: (ino) => this.files.isOpen(ino),
      isOpenForWriting: (ino) => this.files.isOpenForWriting(ino),
      countOpenIn: (filesets) => this.files.countIn(filesets),
      sever: (filesets) => this.files.sever(filesets),
    });
    this.session = session;
    this.sessionChanged.notify();
    // A token keeps an open file from being deleted under its descriptors. If it is gone already, they will hear.
    for (const ino of this.files.inodes()) {
      Promise.resolve(session.ops.run(() => session.ops.stableInode(ino))).catch(() => {});
    }
  }

  private endSession(): void {
    const { session } = this;
    this.session = undefined;
    this.sessionChanged.notify();
    if (!session) return;
    const lost = session.cache.dirtyInodes();
    this.files.lose(lost, session.locks.holders());
    session.stop();
    if (lost.length === 0) return;
    const { runtime, fileSystem } = this.context;
    runtime.log.warn(`uncommitted changes to ${lost.length} inodes of ${fileSystem().name} were lost with the lease`);
  }

  private async clearKernel(): Promise<void> {
    if (!this.kernel) return;
    this.clearingKernel = true;
    await this.kernel.invalidateAll();
    this.clearingKernel = false;
    this.followIncarnation();
  }
}
