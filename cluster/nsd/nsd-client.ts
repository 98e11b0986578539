/**
 * I/O on any NSD of the cluster, through its server, which may be this node.
 *
 * Each call is one attempt with a deadline, and rejects with an `RpcError`; `nsd-methods.ts` lists the codes. A write
 * that failed may still land, so its space and its buffers may be used again only after `settle`.
 */
import type { ClusterView, Incarnation } from '../membership/cluster-view.js';
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { hasCode, type Method, RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import { messageOf, type Runtime, type Timer } from '../runtime/runtime.js';
import type { DiskRange, DiskRequest } from './nsd.generated.js';
import { FENCE, MAX_TRANSFER_BYTES, PROBE, READ, SETTLE, WRITE, type WriteRange } from './nsd-methods.js';
import type { NsdServer } from './nsd-server.js';
import { isUp, serverOf, serviceOf } from './serving.js';

const READ_TIMEOUT_MS = 2000;
const WRITE_TIMEOUT_MS = 4000;
/** The deadline for as long as the disk answers other requests. */
const BUSY_TIMEOUT_MS = 20_000;
const FIRST_PROBE_MS = 50;
const MAX_PROBE_INTERVAL_MS = 500;
/** Failures that speak of the disk or its server, and not of one request. */
const OUTAGES = ['timeout', 'unreachable', 'disk-failed', 'not-serving', 'unknown-method'];

export interface NsdClientOptions {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  /** This node's own server. */
  readonly local?: Pick<NsdServer, 'readAtOnce'>;
}

interface Contact {
  answeredAtMs: number;
  /** From an outage until the disk answers again. */
  suspect: boolean;
  /** Set while a probe is due or under way. */
  probe?: Timer;
}

export class NsdClient {
  private readonly contacts = new Map<number, Contact>();
  private readonly calls = new Set<(error: unknown) => void>();
  private stopped = false;

  constructor(private readonly options: NsdClientOptions) {}

  /** The bytes, if this node serves the disk and has them at hand. */
  readAtOnce(nsdId: number, offset: number, length: number): Uint8Array | undefined {
    return this.options.local?.readAtOnce(nsdId, offset, length);
  }

  async read(nsdId: number, offset: number, length: number): Promise<Uint8Array> {
    const { payload } = await this.call(READ, { nsd: nsdId, offset, length }, READ_TIMEOUT_MS);
    this.noteAnswer(nsdId);
    return payload;
  }

  /** Durable when it resolves. The ranges must not overlap. A single one is sent without a copy. */
  async write(nsdId: number, incarnation: Incarnation, ranges: readonly WriteRange[]): Promise<void> {
    await this.call(WRITE, { ...this.address(nsdId), incarnation, ...packRanges(ranges) }, WRITE_TIMEOUT_MS);
    this.noteAnswer(nsdId);
  }

  /** Resolves once no earlier write of this process can still land on the disk, but in the ranges that it returns. */
  async settle(nsdId: number): Promise<DiskRange[]> {
    return (await this.call(SETTLE, this.address(nsdId), WRITE_TIMEOUT_MS)).doubtful;
  }

  /** Like `settle`, for the writes of all incarnations that had ended by that configuration. */
  async fence(nsdId: number, configVersion: number): Promise<DiskRange[]> {
    return (await this.call(FENCE, { ...this.address(nsdId), configVersion }, WRITE_TIMEOUT_MS)).doubtful;
  }

  /** Whether I/O is likely to work. This is advice: calls are attempted either way, unless the disk is stopped. */
  isUsable(nsdId: number): boolean {
    return !this.contacts.get(nsdId)?.suspect && this.isInService(nsdId);
  }

  isLocal(nsdId: number): boolean {
    const nsd = this.nsdOf(nsdId);
    return nsd !== undefined && serverOf(nsd) === this.options.cluster.self;
  }

  /** Calls under way, and later ones, reject with `closed`. */
  stop(): void {
    this.stopped = true;
    for (const contact of this.contacts.values()) contact.probe?.cancel();
    for (const fail of this.calls) fail(new RpcError('closed', 'this node is shutting down'));
  }

  private nsdOf(nsdId: number): NsdConfig | undefined {
    return this.options.cluster.config().nsds.find((nsd) => nsd.id === nsdId);
  }

  private isInService(nsdId: number): boolean {
    const nsd = this.nsdOf(nsdId);
    return nsd !== undefined && isUp(this.options.cluster.config(), nsd);
  }

  private address(nsdId: number): DiskRequest {
    const nsd = this.nsdOf(nsdId);
    return { nsd: nsdId, tenure: nsd ? serviceOf(nsd).current.serial : 0 };
  }

  private contactOf(nsdId: number): Contact {
    let contact = this.contacts.get(nsdId);
    if (!contact) {
      contact = { answeredAtMs: Number.NEGATIVE_INFINITY, suspect: false };
      this.contacts.set(nsdId, contact);
    }
    return contact;
  }

  /** Times out once the disk has answered nothing at all for `silenceMs`. */
  private call<Request extends { nsd: number }, Reply>(
    method: Method<Request, Reply>,
    request: Request,
    silenceMs: number,
  ): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const { rpc, runtime } = this.options;
      if (this.stopped) throw new RpcError('closed', 'this node is shutting down');
      const nsd = this.nsdOf(request.nsd);
      if (!nsd) throw new RpcError('not-serving', `no node serves NSD ${request.nsd}`);
      if (nsd.stopped) throw new RpcError('not-serving', `NSD ${nsd.name} is stopped`);
      const contact = this.contactOf(nsd.id);
      const fail = (error: unknown): void => {
        if (!this.calls.delete(fail)) return;
        timer.cancel();
        if (hasCode(error, ...OUTAGES)) this.noteOutage(nsd, error);
        reject(error);
      };
      const checkSilence = (): void => {
        const leftMs = contact.answeredAtMs + silenceMs - runtime.clock.now();
        if (leftMs > 0) timer = runtime.clock.after(leftMs, checkSilence);
        else fail(new RpcError('timeout', `NSD ${nsd.name} did not answer ${method.name} in ${silenceMs} ms`));
      };
      let timer = runtime.clock.after(silenceMs, checkSilence);
      this.calls.add(fail);
      rpc.call(serverOf(nsd), method, request, BUSY_TIMEOUT_MS).then((reply) => {
        this.calls.delete(fail);
        timer.cancel();
        resolve(reply);
      }, fail);
    });
  }

  private noteAnswer(nsdId: number): void {
    const contact = this.contactOf(nsdId);
    contact.answeredAtMs = this.options.runtime.clock.now();
    contact.suspect = false;
  }

  private noteOutage(nsd: NsdConfig, error: RpcError): void {
    const contact = this.contactOf(nsd.id);
    if (!contact.suspect) this.options.runtime.log.info(`avoiding NSD ${nsd.name}: ${error.message}`);
    contact.suspect = true;
    if (!contact.probe) this.probeAfter(nsd.id, FIRST_PROBE_MS);
  }

  private probeAfter(nsdId: number, delayMs: number): void {
    if (this.stopped) return;
    const contact = this.contactOf(nsdId);
    contact.probe = this.options.runtime.clock.after(delayMs, async () => {
      if (contact.suspect && this.isInService(nsdId)) await this.probe(nsdId);
      contact.probe = undefined;
      if (!this.nsdOf(nsdId)) this.contacts.delete(nsdId);
      else if (contact.suspect) this.probeAfter(nsdId, Math.min(2 * delayMs, MAX_PROBE_INTERVAL_MS));
    });
  }

  private async probe(nsdId: number): Promise<void> {
    try {
      await this.call(PROBE, this.address(nsdId), READ_TIMEOUT_MS);
      this.noteAnswer(nsdId);
    } catch (error) {
      this.options.runtime.log.debug(`a probe of NSD ${nsdId} failed: ${messageOf(error)}`);
    }
  }
}

/** Joins adjacent ranges, and all their bytes into one payload. */
function packRanges(pieces: readonly WriteRange[]): { ranges: DiskRange[]; payload: Uint8Array } {
  const sorted = pieces.filter(({ data }) => data.length > 0).sort((a, b) => a.offset - b.offset);
  const ranges: DiskRange[] = [];
  let bytes = 0;
  for (const { offset, data } of sorted) {
    const last = ranges.at(-1);
    if (last && offset < last.offset + last.length) {
      throw new RpcError('bad-range', `two ranges of one write overlap at ${offset}`);
    }
    if (last && offset === last.offset + last.length) last.length += data.length;
    else ranges.push({ offset, length: data.length });
    bytes += data.length;
  }
  if (bytes > MAX_TRANSFER_BYTES) throw new RpcError('too-large', `a write of ${bytes} bytes is too large`);
  const parts = sorted.map(({ data }) => data);
  return { ranges, payload: parts.length === 1 ? (parts[0] as Uint8Array) : Buffer.concat(parts, bytes) };
}
