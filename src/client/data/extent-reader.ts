import { settingsOf } from '../../../cluster/membership/settings.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import type { SessionClient } from '../../../cluster/session/session-client.js';
import { FsError } from '../../../fuse/errno.js';
import type { Result } from '../../../fuse/file-system.js';
import { extentMethod } from '../../manager/protocol.js';
import { sameCopies } from '../../metadata/mutation.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Qos } from '../qos/qos.js';
import type { Extent } from './block.js';
import { readAtOnce, readCopies } from './copies.js';
import type { CopyRanking } from './copy-ranking.js';

const RETRY_MS = 200;

/** The extent has been freed since the file's map was read. */
export class ExtentGone extends Error {}

export interface ReaderOptions {
  readonly context: FileSystemContext;
  readonly link: SessionClient;
  readonly ranking: CopyRanking;
  readonly qos: Qos;
  /** Whether its reads wait for QoS. They are measured either way. */
  readonly paced: boolean;
  onBadCopy(extent: number): void;
}

interface Loaded {
  readonly bytes: number;
  data: Result<Uint8Array | undefined>;
}

/** Reads extents from their best good copy, and keeps those that are read ahead. They never change, so never go stale. */
export class ExtentReader {
  /** Oldest first. */
  private readonly loaded = new Map<number, Loaded>();
  private loadedBytes = 0;

  constructor(private readonly options: ReaderOptions) {}

  read(extent: Extent, offset: number, length: number): Result<Uint8Array> {
    const data = extent.data ?? this.loaded.get(extent.id)?.data;
    if (data === undefined) return this.fetchAtOnce(extent, offset, length) ?? this.fetch(extent, offset, length);
    const take = (whole: Uint8Array | undefined): Result<Uint8Array> => {
      if (!whole) return this.fetch(extent, offset, length);
      // The kernel caches what it was given.
      if (offset + length === whole.length) this.unload(extent.id);
      return whole.subarray(offset, offset + length);
    };
    return data instanceof Promise ? data.then(take) : take(data);
  }

  /** Starts reading a whole extent into memory, if there is room. */
  load(extent: Extent): void {
    const { id, record } = extent;
    if (extent.data || !record || this.loaded.has(id)) return;
    const maxBytes = settingsOf(this.options.context.cluster.config()).pagepoolBytes / 4;
    for (const [oldId, old] of this.loaded) {
      if (this.loadedBytes + record.length <= maxBytes) break;
      if (old.data instanceof Promise) return;
      this.unload(oldId);
    }
    const loaded: Loaded = { bytes: record.length, data: undefined };
    const settle = (data: Uint8Array | undefined): Uint8Array | undefined => {
      loaded.data = data;
      if (!data) this.unload(id);
      return data;
    };
    // A failure shows again to the read that needs the bytes.
    loaded.data = this.fetch(extent, 0, record.length).then(settle, () => settle(undefined));
    this.loaded.set(id, loaded);
    this.loadedBytes += loaded.bytes;
  }

  private unload(id: number): void {
    this.loadedBytes -= this.loaded.get(id)?.bytes ?? 0;
    this.loaded.delete(id);
  }

  private fetchAtOnce({ id, record }: Extent, offset: number, length: number): Uint8Array | undefined {
    const { context, ranking, qos } = this.options;
    if (!record || qos.enabled || !ranking.prefersOwnDisks) return undefined;
    return readAtOnce(context.nsds, id, record, offset, length);
  }

  private async fetch(extent: Extent, offset: number, length: number): Promise<Uint8Array> {
    const { context, link, ranking, qos, paced, onBadCopy } = this.options;
    const { nsds, runtime, cluster } = context;
    const { id } = extent;
    const turn = paced && extent.record && qos.admit(extent.record.pool, 'other', 1);
    if (turn) await turn;
    const deadline = runtime.clock.now() + settingsOf(cluster.config()).callTimeoutMs;
    for (;;) {
      const { record } = extent;
      if (!record) throw new ExtentGone(`extent ${id} has no record`);
      const copies = ranking.order(record.copies, length);
      const since = runtime.clock.now();
      const reading = readCopies(nsds, { id, extent: record, copies, offset, length, all: false });
      const { data, bad, silent } = await qos.measure(record.pool, 'other', 1, length, reading);
      if (copies[0]) ranking.noteRead(copies[0].disk, length, since);
      if (bad.length > 0) onBadCopy(id);
      if (data) return data;
      if (extent.committed) {
        extent.record = (await link.call(extentMethod, { id })).extent;
        if (!extent.record || !sameCopies(extent.record.copies, record.copies)) continue;
      }
      if (silent.length === 0 || runtime.clock.now() >= deadline) {
        const cause = silent.length === 0 ? 'every copy is damaged' : 'no disk with a good copy answers';
        runtime.log.warn(`cannot read extent ${id}: ${cause}`);
        throw new FsError('EIO', cause);
      }
      await sleep(runtime.clock, RETRY_MS);
    }
  }
}
