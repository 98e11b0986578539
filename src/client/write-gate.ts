import type { Suspension } from '../../cluster/membership/file-system-config.generated.js';
import { settingsOf } from '../../cluster/membership/settings.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { Signal } from '../../cluster/runtime/signal.js';
import { FsError } from '../../fuse/errno.js';
import type { FileSystemContext } from '../node/context.js';

/** Holds back changes while `mmfsctl` has the file system suspended, and knows when those under way are over. */
export class WriteGate {
  suspension: Suspension;
  private readonly changed: Signal;
  private readonly unwatch: () => void;
  private underWay = 0;
  private dismissals = 0;
  private stopped = false;

  constructor(private readonly context: FileSystemContext) {
    this.suspension = context.fileSystem().suspension;
    this.changed = new Signal(context.runtime.clock);
    this.unwatch = context.cluster.watch(() => {
      this.suspension = context.fileSystem().suspension;
      this.changed.notify();
    });
  }

  get isOpen(): boolean {
    return this.suspension === 'none';
  }

  /** For an application's call. Rejects with `timeout` after the call time-out. */
  async waitUntil(allowed: () => boolean): Promise<void> {
    const { dismissals } = this;
    const inTime = await this.wait(() => allowed() || this.dismissals > dismissals);
    if (this.dismissals > dismissals) throw new FsError('ENOTCONN', 'the file system was unmounted');
    if (!inTime) throw new RpcError('timeout', `${this.context.fileSystem().name} is suspended`);
  }

  /** Fails the calls that wait. An unmount has told their callers that they failed, so they must not run later. */
  dismissCalls(): void {
    this.dismissals++;
    this.changed.notify();
  }

  /**
   * Runs background work that changes disks or metadata. It starts only while the gate is open, however long an
   * administrator keeps it shut, and a suspension waits for its end. Rejects with `fenced` if the gate's owner stops.
   */
  async pass<T>(work: () => Promise<T>): Promise<T> {
    while (!this.isOpen) await this.wait(() => this.isOpen);
    this.underWay++;
    try {
      return await work();
    } finally {
      if (--this.underWay === 0) this.changed.notify();
    }
  }

  /** Resolves once the work that passed before the gate was shut is over. */
  async drain(): Promise<void> {
    const drained = (): boolean => this.isOpen || this.underWay === 0;
    if (!(await this.wait(drained))) throw new RpcError('timeout', 'changes are still under way');
  }

  stop(): void {
    this.stopped = true;
    this.unwatch();
    this.changed.notify();
  }

  private async wait(condition: () => boolean): Promise<boolean> {
    const { callTimeoutMs } = settingsOf(this.context.cluster.config());
    const inTime = await this.changed.until(() => this.stopped || condition(), callTimeoutMs);
    if (this.stopped) throw new RpcError('fenced', 'the session has ended');
    return inTime;
  }
}
