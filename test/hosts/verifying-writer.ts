import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { inTime } from '../../src/daemon/waiting.js';
import { FileLedger } from '../chaos/ledgers.js';
import type { Run } from '../chaos/records.js';
import { HANG_MS, Verdict } from '../chaos/verdict.js';
import { Worker } from '../chaos/worker.js';
import { seededRandom } from '../sim/scheduler.js';

const PROGRAM = fileURLToPath(new URL('../chaos/file-worker.js', import.meta.url));
const FILES = 32;
/** In records of 512 bytes. */
const FILE_RECORDS = 2400;
const PACE_MS = 40;

/** Writes and fsyncs through one mount, and checks each write through another. No call may fail. */
export class VerifyingWriter {
  readonly problems: string[] = [];
  readonly verdict = new Verdict((line) => this.problems.push(line));
  private readonly files = Array.from({ length: FILES }, (_, at) => new FileLedger(`file${at}`, 0, this.verdict));
  private readonly workers = new Map<string, Worker>();
  private readonly random = seededRandom(1);
  private lastWrite = 0;
  private running: Promise<void> | undefined;
  private stopping = false;

  constructor(private readonly mountPoint: string) {}

  async fill(): Promise<void> {
    await this.call(this.mountPoint, 'prepare');
    for (const file of this.files) await this.write(file, 'replace', 0, FILE_RECORDS);
  }

  start(readerMountPoint: string): void {
    const below = (limit: number): number => Math.floor(this.random() * limit);
    const run = async (): Promise<void> => {
      for (; !this.stopping; await sleep(PACE_MS)) {
        // Half of the files lie still, so only maintenance can have moved them.
        const file = this.files[below(FILES / 2)];
        const first = below(FILE_RECORDS);
        if (below(4) === 0) await this.write(file, 'replace', 0, FILE_RECORDS);
        else await this.write(file, 'overwrite', first, 1 + below(FILE_RECORDS - first));
        await this.check(readerMountPoint, file);
      }
    };
    this.running = run().catch((error) => void this.problems.push(error.message));
  }

  async finish(): Promise<void> {
    this.stopping = true;
    await this.running;
  }

  async audit(mountPoint: string): Promise<void> {
    for (const file of this.files) await this.check(mountPoint, file);
  }

  stop(): void {
    this.stopping = true;
    for (const worker of this.workers.values()) worker.stop();
  }

  private async write(file: FileLedger, call: string, first: number, count: number): Promise<void> {
    const write = ++this.lastWrite;
    const stamp = { write, birth: call === 'replace' ? write : file.birth };
    if (call === 'replace') file.announce(write, count);
    await this.call(this.mountPoint, call, { name: file.name, ...stamp, first, count });
    file.acknowledge(stamp, first, count);
  }

  private async check(mountPoint: string, file: FileLedger): Promise<void> {
    file.expect({ node: 1, audit: true })((await this.call(mountPoint, 'read', { name: file.name })) as Run[]);
  }

  private async call(mountPoint: string, call: string, request = {}): Promise<unknown> {
    const worker = this.workers.get(mountPoint) ?? new Worker(() => spawn(process.execPath, [PROGRAM, mountPoint]));
    this.workers.set(mountPoint, worker);
    return inTime(HANG_MS, `${call} hangs on ${mountPoint}`, worker.call(call, request));
  }
}
