import { constants } from 'node:fs';
import type { SimCluster, SimHost } from './cluster.js';
import { Paths, patternBytes } from './paths.js';
import type { Ledger } from './workload.js';

const KEPT = patternBytes(3, 40_000);
const lock = (type) => ({ kind: 'posix', type, owner: 1n, pid: 1, start: 0n, end: 99n });

/**
 * Locks exclude, and they and open files survive everything but the end of their own node's session. Each node takes
 * turns at one lock, and keeps open a file that has no name.
 */
export class LockWorkload {
  turns = 0;
  private readonly holding = new Map<SimHost, number>();
  private readonly orphans = new Map();

  constructor(
    private readonly cluster: SimCluster,
    private readonly ledger: Ledger,
  ) {}

  async prepare(): Promise<void> {
    const paths = new Paths(this.cluster.hosts[0].fs);
    await paths.write('lock', '');
    await paths.write('orphan', KEPT);
    for (const host of this.cluster.hosts) {
      const handle = await new Paths(host.fs).open('orphan', constants.O_RDONLY);
      this.orphans.set(host, { handle, session: this.ledger.sessionOf(host) });
    }
    await paths.unlink('orphan');
    await paths.fs.syncDirectory(paths.fs.root);
  }

  async turn(host: SimHost): Promise<void> {
    if (!host.isServing) return;
    const { fs, process } = host;
    await host.call(async () => {
      const session = this.ledger.sessionOf(host);
      let handle: number | undefined;
      try {
        handle = await new Paths(fs).open('lock');
        await fs.setLock(handle, lock('exclusive'), new AbortController().signal);
        this.enter(host);
        await new Promise((resolve) => process.schedule(this.cluster.random() * 2000, resolve));
        this.holding.delete(host);
        await fs.setLock(handle, lock('unlock'), undefined);
        this.turns++;
      } catch (error) {
        if (!error.errno || (session !== 0 && session === this.ledger.sessionOf(host))) throw error;
      } finally {
        if (handle) fs.release(handle);
      }
    });
  }

  async finish(): Promise<void> {
    for (const [host, { handle, session }] of this.orphans) {
      const lasts = () => session === this.ledger.sessionOf(host);
      const data = lasts() && (await new Paths(host.fs).pread(handle, 0, KEPT.length).catch((error) => error));
      if (lasts() && !(Buffer.isBuffer(data) && data.equals(KEPT))) {
        throw new Error(`the nameless file that node${host.id} has open was damaged: ${data.message ?? 'wrong bytes'}`);
      }
      host.fs.release(handle);
    }
  }

  private enter(host: SimHost): void {
    for (const [other, session] of this.holding) {
      if (other === host || !other.process.alive || this.ledger.sessionOf(other) !== session) continue;
      if (other.node.membership.leaseLeftMs() > 0 || !this.ledger.hasEnded(session)) {
        throw new Error(`node${host.id} got the lock that node${other.id} holds`);
      }
    }
    this.holding.set(host, this.ledger.sessionOf(host));
  }
}
