/** One seed picks a cluster's shape, its workload and its faults. A faulty phase checks safety, a healed one progress. */
import { isUp } from '../../cluster/nsd/serving.js';
import { checkFileSystem } from '../../src/maintenance/fsck/fsck.js';
import { SimCluster } from './cluster.js';
import { changeSomeDisks } from './disk-changes.js';
import { Faults } from './faults.js';
import { Invariants } from './invariants.js';
import { LockWorkload } from './lock-workload.js';
import { Paths } from './paths.js';
import { seededRandom } from './scheduler.js';
import { Lane, Ledger } from './workload.js';

const HEALING_MS = 90_000;
const LANES = 2;

function shapeOf(seed: number) {
  const random = seededRandom(seed ^ 0x5bd1e995);
  const pick = (...items) => items[Math.floor(random() * items.length)];
  return {
    seed,
    ...pick({ nodes: 3 }, { nodes: 3 }, { nodes: 3 }, { nodes: 3, clients: 1 }, { nodes: 4 }, { nodes: 5 }),
    dataCopies: pick(2, 2, 2, 3),
    diskBytes: pick(16 << 20, 64 << 20),
    settings: {
      maxFilesToCache: pick(4, 30_000),
      pagepoolBytes: pick(512 << 10, 256 << 20),
      rebuildDelayMs: pick(1000, 300_000),
    },
    // For how long operations and faults begin. A fault may last much longer.
    faultyMs: pick(1500, 1500, 1500, 3000, 3000, 3000, 8000, 20_000),
    raftTuning: pick({}, { logTailEntries: 4, snapshotChunkBytes: 16 << 10 }),
    // It takes a failure group to spare, so only where there are more than three.
    changesDisks: pick(true, true, false),
  };
}

class Simulation {
  private readonly ledger: Ledger;
  private readonly locks: LockWorkload;
  private readonly faults: Faults;
  private readonly lanes: Lane[] = [];
  private failure: Error | undefined;
  private phase = 'preparing';

  constructor(
    private readonly cluster: SimCluster,
    private readonly faultyMs: number,
    private readonly changesDisks: boolean,
  ) {
    this.ledger = new Ledger(cluster);
    this.locks = new LockWorkload(cluster, this.ledger);
    this.faults = new Faults(cluster, this.ledger);
  }

  async run() {
    const { cluster, ledger, faults, locks } = this;
    const fail = (error) => {
      this.failure ??= error;
    };
    const invariants = new Invariants(cluster, fail);
    let done = false;
    this.script().then(() => {
      done = true;
    }, fail);
    const isOver = () => {
      invariants.attach();
      return done || this.failure !== undefined || cluster.hosts.some(({ errors }) => errors.length > 0);
    };
    process.on('unhandledRejection', fail);
    const inTime = await cluster.scheduler.runUntil(isOver, this.faultyMs + HEALING_MS);
    await new Promise(setImmediate);
    process.off('unhandledRejection', fail);
    if (this.failure) throw this.failure;
    if (cluster.errors().length > 0) throw new Error(cluster.errors().join('\n'));
    if (!inTime) throw new Error(`no progress while ${this.phase}`);
    const [endedAtMs, frames] = [cluster.scheduler.now, cluster.network.framesSent];
    return { operations: ledger.operations, lockTurns: locks.turns, faults: faults.counts, endedAtMs, frames };
  }

  private async script(): Promise<void> {
    const { cluster, locks, lanes } = this;
    const { hosts, random, scheduler } = cluster;
    const { fs } = hosts[0];
    for (let tag = 1; tag <= LANES; tag++) {
      const { ino } = await fs.make(fs.root, `lane${tag}`, { mode: 0o040644, umask: 0, uid: tag, gid: 0 });
      lanes.push(new Lane(cluster, this.ledger, tag, ino));
    }
    await locks.prepare();

    this.phase = 'finishing the operations begun under faults';
    const endMs = scheduler.now + this.faultyMs;
    const repeat = async (pauseMs, work) => {
      for (await cluster.sleep(pauseMs()); scheduler.now < endMs; await cluster.sleep(pauseMs())) await work();
    };
    const bursts = () => (random() < 0.85 ? random() * 3 : random() * 1500);
    const changeDisks = () =>
      cluster.sleep(random() * this.faultyMs).then(() => changeSomeDisks(cluster, this.faults.counts));
    const injected = this.changesDisks ? [changeDisks()] : [];
    await Promise.all([
      ...lanes.map((lane) => repeat(bursts, () => lane.round())),
      ...hosts.map((host) =>
        repeat(
          () => random() * Math.min(4000, this.faultyMs),
          () => locks.turn(host),
        ),
      ),
      repeat(
        () => random() * Math.min(5000, this.faultyMs),
        () => void injected.push(this.faults.inject()),
      ),
    ]);
    await Promise.all(injected);

    await this.waitFor('every node and disk to be back', () => cluster.isWhole() && this.disksAreUp());
    this.phase = 'reading everything back';
    for (const lane of lanes) while (!(await lane.verify(hosts[Math.floor(random() * hosts.length)])));
    for (const lane of lanes) lane.closeAll();
    await locks.finish();
    for (const host of hosts) await host.host.volume.commit();
    await this.waitFor('missing copies', () => cluster.manager()?.host.member.manager.superblock().shortExtents === 0);
    this.phase = 'checking the file system';
    await this.check();
    this.phase = 'deleting everything';
    await this.deleteAll(new Paths(hosts.at(-1).fs), '');
    await this.waitFor('all space to come back', async () => {
      const { freeBytes, totalBytes, freeInodes, totalInodes } = await hosts.at(-1).fs.usage();
      return freeBytes === totalBytes && totalInodes - freeInodes === 1;
    });
  }

  private disksAreUp(): boolean {
    return this.cluster.hosts.every(({ node }) => {
      const config = node.membership.config();
      return config.nsds.every((disk) => isUp(config, disk) && node.nsds.isUsable(disk.id));
    });
  }

  private async waitFor(what: string, condition): Promise<void> {
    this.phase = `waiting for ${what}`;
    while (!(await condition())) await this.cluster.sleep(100);
  }

  /** Only a bit that was flipped on purpose may need repair. */
  private async check(): Promise<void> {
    const { host } = this.cluster.hosts[0];
    const flips = this.faults.counts.flipBit ?? 0;
    const { problems } = await checkFileSystem(host, { repair: flips > 0 });
    const excused =
      problems.length <= flips && problems.every(({ text, repaired }) => repaired && /checksum/.test(text));
    const left = excused && problems.length > 0 ? (await checkFileSystem(host, { repair: false })).problems : problems;
    if (left.length > 0) throw new Error(`fsck: ${left.map(({ text }) => text).join('\n')}`);
  }

  private async deleteAll(paths: Paths, directory: string): Promise<void> {
    for (const name of await paths.list(directory)) {
      const path = `${directory}/${name}`;
      if ((await paths.stat(path)).mode & 0o100000) await paths.unlink(path);
      else {
        await this.deleteAll(paths, path);
        await paths.fs.removeDirectory(...(await paths.place(path)));
      }
    }
  }
}

/** Rejects with the first violation. The same seed gives the same summary. */
export async function simulate(seed: number) {
  const shape = shapeOf(seed);
  return new Simulation(await SimCluster.create(shape), shape.faultyMs, shape.changesDisks && shape.nodes > 3).run();
}
