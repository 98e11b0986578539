import { createHash } from 'node:crypto';
import type { Replica } from '../../../cluster/raft/replica.js';
import { messageOf, type Timer } from '../../../cluster/runtime/runtime.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import { LAST_KEY, type StoreSnapshot } from '../../../cluster/storage/store.js';
import type { FileSystemContext } from '../../node/context.js';
import type { DigestReply } from './fsck.generated.js';
import { ABANDON_MS, digestMethod, POLL_MS } from './protocol.js';
import { pagesOf } from './walk.js';

interface Marked {
  readonly marker: number;
  readonly snapshot: StoreSnapshot;
  /** Markers come by again when the log is replayed, so the work waits for a question. */
  asked: boolean;
  digest: string;
}

/** On each member: tells the digest of its state as it was at the latest marker in the log. */
export class Witness {
  private marked: Marked | undefined;
  private expiry: Timer | undefined;
  private readonly changed: Signal;
  private readonly stopServing: () => void;
  private stopped = false;

  constructor(
    private readonly context: FileSystemContext,
    private readonly replica: Replica<unknown>,
  ) {
    this.changed = new Signal(context.runtime.clock);
    this.stopServing = context.rpc.serve(digestMethod(context.fileSystem().id), ({ marker }) => this.answer(marker));
  }

  /** Called while the marker is being applied, so that no later command is in the snapshot. */
  pass(marker: number): void {
    if (this.stopped) return;
    this.drop();
    this.marked = { marker, snapshot: this.replica.snapshot(), asked: false, digest: '' };
    this.expireLater();
    this.changed.notify();
  }

  holds(marker: number): boolean {
    return this.marked?.marker === marker;
  }

  stop(): void {
    this.stopped = true;
    this.stopServing();
    this.drop();
  }

  private async answer(marker: number): Promise<DigestReply> {
    await this.changed.until(() => this.holds(marker), POLL_MS);
    const marked = this.holds(marker) ? this.marked : undefined;
    if (marked) {
      this.expireLater();
      if (!marked.asked) void this.workOut(marked);
      marked.asked = true;
      await this.changed.until(() => marked.digest !== '', POLL_MS);
    }
    return { marked: !!marked, digest: marked?.digest ?? '', appliedIndex: this.replica.status().appliedIndex };
  }

  /** A replica's snapshot hides Raft's own keys, which differ from member to member. */
  private async workOut(marked: Marked): Promise<void> {
    const { clock, log } = this.context.runtime;
    const hash = createHash('sha256');
    try {
      for await (const page of pagesOf(marked.snapshot, { from: '', to: LAST_KEY }, clock)) {
        if (this.marked !== marked) return;
        for (const [key, value] of page) hash.update(`${key.length} ${value.length} ${key}`, 'latin1').update(value);
      }
      marked.digest = hash.digest('hex');
      this.changed.notify();
    } catch (error) {
      if (this.marked !== marked) return;
      log.warn(`could not digest the metadata of ${this.context.fileSystem().name}: ${messageOf(error)}`);
      this.drop();
    }
  }

  private expireLater(): void {
    this.expiry?.cancel();
    this.expiry = this.context.runtime.clock.after(ABANDON_MS, () => this.drop());
  }

  private drop(): void {
    this.expiry?.cancel();
    this.marked?.snapshot.close().catch((error) => this.context.runtime.log.debug(`snapshot: ${messageOf(error)}`));
    this.marked = undefined;
  }
}
