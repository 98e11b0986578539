/** The applications on every node. Workers make their calls; the choices and the checks are made here. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inTime, poll } from '../../src/daemon/waiting.js';
import { seededRandom } from '../sim/scheduler.js';
import { CounterLedger, FileLedger, type Reading, RowLedger, type Table } from './ledgers.js';
import { LOCKING_WORKER } from './locking-worker.js';
import type { Run } from './records.js';
import { NODES, type Rig } from './rig.js';
import { type Desk, SnapshotWorkload } from './snapshot-workload.js';
import { HANG_MS, type Verdict } from './verdict.js';
import { CallFailure, Worker } from './worker.js';

const FILES_PER_NODE = 16;
/** In records: from a file that lives in its inode to one of several blocks. */
const SIZES = [1, 3, 8, 24, 40, 100, 300, 2400];
const MAX_RECORDS = 4096;
/** Of the file that the other nodes keep open: too large to live in its inode. */
const HELD_RECORDS = 64;
const PACE_MS = { writer: 250, reader: 250, held: 150, counter: 400, sqlite: 900, snapshots: 2000 };
const MAX_REST_MS = 4000;
const RETRY_MS = 500;

interface Loop {
  readonly node: number;
  readonly name: string;
  /** When the last step that succeeded began. */
  goodStartMs: number;
}

type Workers = Record<'files' | 'counter' | 'sqlite' | 'snapshots', Worker>;

export class Workloads {
  private readonly workers = new Map<number, Workers>();
  private readonly files: FileLedger[] = [];
  /** Files whose last write failed, and may or may not have happened. */
  private readonly inDoubt = new Set<FileLedger>();
  private readonly counter: CounterLedger;
  private readonly rows: RowLedger;
  private readonly snapshots: SnapshotWorkload;
  private readonly loops: Loop[] = [];
  private readonly running: Promise<void>[] = [];
  private readonly random: () => number;
  private lastWrite = 0;
  private state: 'running' | 'finishing' | 'stopped' = 'running';

  constructor(
    rig: Rig,
    private readonly verdict: Verdict,
    seed: number,
  ) {
    this.random = seededRandom(~seed);
    this.counter = new CounterLedger(verdict);
    this.rows = new RowLedger(verdict);
    this.snapshots = new SnapshotWorkload(this.deskAt(rig), verdict);
    for (const node of NODES) {
      const worker = (...command: string[]): Worker =>
        new Worker(() => rig.spawn(node, [...command, rig.mountPoint(node)]));
      this.workers.set(node, {
        // Its four threads are one for each loop that uses it.
        files: worker('node', join(rig.programDirectory, 'file-worker.js')),
        snapshots: worker('node', join(rig.programDirectory, 'file-worker.js')),
        counter: worker('python3', '-c', LOCKING_WORKER),
        sqlite: worker('python3', '-c', LOCKING_WORKER),
      });
      for (let slot = 0; slot < FILES_PER_NODE; slot++) {
        this.files.push(new FileLedger(`node${node}-${slot}`, node, verdict));
      }
    }
  }

  async start(): Promise<void> {
    const prepare = async (node: number, work: () => Promise<void>): Promise<void> => {
      if (!(await this.step(node, 'set-up', work))) throw new Error('the workloads could not make their files');
    };
    await prepare(1, () => this.on(1).files.call('prepare'));
    await prepare(1, () => this.on(1).sqlite.call('inspect'));
    await prepare(1, () => this.snapshots.prepare(1));
    await Promise.all(
      NODES.map(async (node) => {
        for (const file of this.filesOf(node)) await prepare(node, () => this.write(file, 'replace'));
      }),
    );
    for (const node of NODES) {
      const others = NODES.filter((other) => other !== node);
      this.loop(node, 'writer', PACE_MS.writer, () => this.writeSomething(node));
      this.loop(node, 'reader', PACE_MS.reader, () => this.read(this.pickFile(this.pick(others)), { node }));
      for (const other of others) this.loop(node, `watcher of node${other}`, PACE_MS.held, this.watcher(node, other));
      this.loop(node, 'counter', PACE_MS.counter, () => this.count(node, 1));
      this.loop(node, 'SQLite', PACE_MS.sqlite, async () => {
        const row = ++this.lastWrite;
        await this.on(node).sqlite.call('insert', { row });
        this.rows.acknowledge(row);
      });
    }
    this.running.push(
      this.administer().catch((error) => {
        if (this.state !== 'stopped') this.verdict.violate('other', error.message);
      }),
    );
  }

  /** Waits until every workload on these nodes has made a fresh step without error. Returns those that have not. */
  async progress(nodes: readonly number[], timeoutMs: number): Promise<string[]> {
    const since = performance.now();
    const behind = (): Loop[] => this.loops.filter((loop) => nodes.includes(loop.node) && loop.goodStartMs < since);
    await poll(timeoutMs, () => this.state === 'stopped' || behind().length === 0);
    return behind().map(({ name, node }) => `${name} on node${node}`);
  }

  /** Checks all that was ever acknowledged, through one node. */
  async audit(node: number): Promise<void> {
    for (const file of this.files) await this.step(node, 'audit', () => this.read(file, { node, audit: true }));
    await this.step(node, 'audit', () => this.count(node, 0));
    await this.step(node, 'audit', async () => {
      const check = this.rows.expect(node);
      check(await this.on(node).sqlite.call<Table>('inspect'));
    });
  }

  /** Lets the steps under way end. */
  async finish(): Promise<void> {
    this.state = 'finishing';
    await Promise.all(this.running);
  }

  stop(): void {
    this.state = 'stopped';
    for (const workers of this.workers.values()) for (const worker of Object.values(workers)) worker.stop();
  }

  private on(node: number): Workers {
    return this.workers.get(node) as Workers;
  }

  private filesOf(node: number): FileLedger[] {
    return this.files.filter(({ owner }) => owner === node);
  }

  private below(limit: number): number {
    return Math.floor(this.random() * limit);
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  /** The first files are busy, and the last lie still through several faults. */
  private pickFile(owner: number): FileLedger {
    return this.filesOf(owner)[Math.floor(this.random() ** 3 * FILES_PER_NODE)] as FileLedger;
  }

  private isWatched(file: FileLedger): boolean {
    return file === this.filesOf(file.owner)[0];
  }

  private loop(node: number, name: string, paceMs: number, work: () => Promise<void>): void {
    const loop = { node, name, goodStartMs: 0 };
    this.loops.push(loop);
    const run = async (): Promise<void> => {
      for (let lastTookMs = 0; this.state === 'running'; ) {
        const startMs = performance.now();
        if (await this.step(node, name, work)) loop.goodStartMs = startMs;
        // A slow machine gets less work: SQLite polls for its lock, and would starve if that were always taken.
        const tookMs = performance.now() - startMs;
        await sleep(paceMs * (0.5 + this.random()) + Math.min(3 * tookMs, 3 * lastTookMs, MAX_REST_MS));
        lastTookMs = tookMs;
      }
    };
    this.running.push(run());
  }

  private async administer(): Promise<void> {
    for (; this.state === 'running'; await sleep(PACE_MS.snapshots * this.random())) await this.snapshots.round();
    await this.snapshots.finish();
  }

  private deskAt(rig: Rig): Desk {
    const attempt: Desk['attempt'] = (workload, work) => {
      const node = this.pick(NODES);
      return this.step(node, workload, () => work(node));
    };
    return {
      attempt,
      insist: async <T>(workload: string, work: (node: number) => Promise<T>) => {
        const results: T[] = [];
        for (const deadline = performance.now() + 2 * HANG_MS; ; await sleep(RETRY_MS)) {
          if (await attempt(workload, async (node) => results.push(await work(node)))) return results.at(-1) as T;
          if (this.state === 'stopped' || performance.now() > deadline) throw new Error(`${workload} never succeeded`);
        }
      },
      call: (node, call, request) => this.on(node).snapshots.call(call, request),
      async shoal(node, ...args) {
        const { status, output } = await rig.shoal(node, args, HANG_MS);
        // Which is in order only if a fault has touched its node.
        if (status !== 0) throw new CallFailure('ECONNABORTED', output.trim());
        return output;
      },
      mountPoint: (node) => rig.mountPoint(node),
      below: (limit) => this.below(limit),
      pickFile: () => this.pickFile(this.pick(NODES)),
    };
  }

  /** Resolves with whether it succeeded. */
  private async step(node: number, workload: string, work: () => Promise<unknown>): Promise<boolean> {
    const startMs = performance.now();
    // A timer may fire a moment early.
    const failure = await inTime(HANG_MS + 100, 'no answer', work()).then(
      () => undefined,
      (error: Error) => error,
    );
    if (this.state === 'stopped') return false;
    const endMs = performance.now();
    const error = failure instanceof CallFailure ? failure : undefined;
    if (failure && !error && endMs - startMs < HANG_MS) this.verdict.violate('other', `${failure.stack}`);
    this.verdict.judge({ node, workload, startMs, endMs, isCommand: workload.startsWith('mm'), error });
    return !failure;
  }

  private async writeSomething(node: number): Promise<void> {
    const doubtful = this.filesOf(node).find((file) => this.inDoubt.has(file));
    if (doubtful) {
      // Replacing it unread would hide a loss.
      await this.read(doubtful, { node, audit: true });
      return this.write(doubtful, 'replace');
    }
    const file = this.pickFile(node);
    if (this.isWatched(file)) return this.write(file, this.below(40) === 0 ? 'replace' : 'overwrite');
    const call = this.pick(['replace', 'overwrite', 'append'] as const);
    return this.write(file, file.records() < MAX_RECORDS ? call : 'replace');
  }

  private async write(file: FileLedger, call: 'replace' | 'overwrite' | 'append'): Promise<void> {
    const write = ++this.lastWrite;
    const length = file.records();
    const first = { replace: 0, overwrite: this.below(length), append: length }[call];
    const size = call === 'replace' && this.isWatched(file) ? HELD_RECORDS : this.pick(SIZES);
    const count = Math.min(size, (call === 'overwrite' ? length : MAX_RECORDS) - first);
    const stamp = { write, birth: call === 'replace' ? write : file.birth };
    if (call === 'replace') file.announce(write, count);
    this.inDoubt.add(file);
    await this.on(file.owner).files.call(call, { name: file.name, ...stamp, first, count });
    this.inDoubt.delete(file);
    file.acknowledge(stamp, first, count);
  }

  private async read(file: FileLedger, reading: Reading): Promise<void> {
    const check = file.expect(reading);
    check(await this.on(reading.node).files.call<Run[]>('read', { name: file.name }));
  }

  /** Reads one descriptor again and again, mostly from the kernel's cache, and for a while after its name has gone. */
  private watcher(node: number, owner: number): () => Promise<void> {
    const file = this.filesOf(owner)[0] as FileLedger;
    let openBirth: number | undefined;
    return async () => {
      const heldBirth = openBirth === file.birth || this.below(10) > 0 ? openBirth : undefined;
      openBirth = undefined;
      const check = file.expect({ node, heldBirth });
      const runs = await this.on(node).files.call<Run[]>('readHeld', { name: file.name, reopen: !heldBirth });
      check(runs);
      openBirth = runs[0]?.birth || undefined;
    };
  }

  private async count(node: number, amount: 0 | 1): Promise<void> {
    const check = this.counter.expect(node, amount);
    check(await this.on(node).counter.call<number>('add', { amount }));
  }
}
