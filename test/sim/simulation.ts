/** One seed picks a cluster's shape, its workload and its faults. A faulty phase checks safety, a healed one progress. */
import { isUp } from '../../cluster/nsd/serving.js';
import {
  createFileset,
  deleteFileset,
  linkFileset,
  readCatalog,
  unlinkFileset,
} from '../../src/client/administration.js';
import { editQuotas, followQuotaAttributes } from '../../src/client/quota-administration.js';
import { checkFileSystem } from '../../src/maintenance/fsck/fsck.js';
import { Draft } from '../../src/manager/catalog/draft.js';
import { allHistoryKeys, allPreservedKeys } from '../../src/metadata/keys.js';
import { SimCluster } from './cluster.js';
import { changeSomeDisks } from './disk-changes.js';
import { Faults } from './faults.js';
import { Invariants } from './invariants.js';
import { LockWorkload } from './lock-workload.js';
import { Paths } from './paths.js';
import { seededRandom } from './scheduler.js';
import { Lane, Ledger } from './workload.js';

const HEALING_MS = 90_000;
const OWNER = { mode: 0o040644, umask: 0, gid: 0 };
const LIMITS = { hardBytes: 16 << 20, hardInodes: 2000 };
const WHOLE = [{ tag: 1, junction: '', path: '/lane' }];
const APART = [
  { tag: 1, fileset: 'root', junction: '', path: '/lane' },
  { tag: 2, fileset: 'apart', junction: '/apart', path: '/lane' },
];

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
    // Of the rounds, those with an operation on filesets or snapshots.
    administeredShare: pick(0, 0.1, 0.25, 0.5),
    // A lane that restores the whole file system must be the only one.
    grounds: pick(APART, APART, APART, WHOLE),
    // Restores and deletions of filesets commit each record by itself, as large ones commit in many steps.
    smallSteps: pick(true, true, false),
    // Of the pauses between rounds, the long ones. With few, trees and snapshots get long histories.
    restShare: random() < 0.08 ? 0.002 : 0.15,
    // Limits that are never reached, so that every write and new inode draws on a share.
    quotas: pick(true, false),
  };
}

class Simulation {
  private readonly ledger: Ledger;
  private readonly locks: LockWorkload;
  private readonly faults: Faults;
  private readonly lanes: Lane[] = [];
  private readonly faultyMs: number;
  private failure: Error | undefined;
  private phase = 'preparing';

  constructor(
    private readonly cluster: SimCluster,
    private readonly shape,
  ) {
    this.faultyMs = shape.faultyMs;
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
    const { operations, counts } = ledger;
    return { operations, counts, lockTurns: locks.turns, faults: faults.counts, endedAtMs, frames };
  }

  private async script(): Promise<void> {
    const { cluster, locks, lanes, shape } = this;
    const { hosts, random, scheduler } = cluster;
    for (const ground of shape.grounds) lanes.push(await this.makeLane(ground));
    if (shape.quotas) await this.setQuotas();
    await locks.prepare();

    this.phase = 'finishing the operations begun under faults';
    const endMs = scheduler.now + this.faultyMs;
    const repeat = async (pauseMs, work) => {
      for (await cluster.sleep(pauseMs()); scheduler.now < endMs; await cluster.sleep(pauseMs())) await work();
    };
    const bursts = () => random() * (random() < shape.restShare ? 1500 : 3);
    const changeDisks = () =>
      cluster.sleep(random() * this.faultyMs).then(() => changeSomeDisks(cluster, this.faults.counts));
    const injected = shape.changesDisks && shape.nodes > 3 ? [changeDisks()] : [];
    const ambush = () => random() < 0.2 && injected.push(this.faults.interruptChore());
    await Promise.all([
      ...lanes.map((lane) => repeat(bursts, () => lane.round(random() < shape.administeredShare, ambush))),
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
    for (const lane of lanes) await lane.linkAll();
    for (const lane of lanes) while (!(await lane.verify(hosts[Math.floor(random() * hosts.length)])));
    for (const lane of lanes) lane.closeAll();
    await locks.finish();
    for (const host of hosts) await host.host.volume.commit();
    await this.waitFor('missing copies', () => cluster.manager()?.host.member.manager.superblock().shortExtents === 0);
    this.phase = 'checking the file system';
    await this.check();
    this.phase = 'deleting everything';
    for (const lane of lanes) await lane.deleteSnapshots();
    await this.deleteFilesets();
    await this.deleteAll(new Paths(hosts.at(-1).fs), '');
    await this.waitFor('all space to come back', async () => {
      const { freeBytes, totalBytes, freeInodes, totalInodes } = await hosts.at(-1).fs.usage();
      return freeBytes === totalBytes && totalInodes - freeInodes === 1;
    });
    const { state } = cluster.manager().host.member.replica;
    for (const { from, to } of [allHistoryKeys, allPreservedKeys]) {
      if ((await state.scan(from, to, 1)).length > 0) throw new Error('versions have outlived all snapshots');
    }
  }

  private async makeLane(ground): Promise<Lane> {
    const { fs, host } = this.cluster.hosts[0];
    const { fileset: name, junction, path, tag } = ground;
    if (junction) {
      await createFileset(host.volume, { name, attributes: {} });
      await linkFileset(host.volume, { name, directory: fs.root, junction: junction.slice(1) });
    }
    const { ino } = await fs.make(...(await new Paths(fs).place(junction + path)), { ...OWNER, uid: tag });
    return new Lane(this.cluster, this.ledger, ground, ino);
  }

  private async setQuotas(): Promise<void> {
    const { node, host } = this.cluster.hosts[0];
    await node.membership.change(({ fileSystems }) => Object.assign(fileSystems[0], { quotas: true }));
    await followQuotaAttributes(host.volume);
    const { filesets } = await readCatalog(host.volume);
    await editQuotas(host.volume, { limits: filesets.map(({ id }) => ({ kind: 'fileset', id, changes: LIMITS })) });
  }

  private async deleteFilesets(): Promise<void> {
    const { volume } = this.cluster.hosts.at(-1).host;
    const filesets = (await readCatalog(volume)).filesets.slice(1).reverse();
    for (const { name, parent } of filesets)
      if (parent !== undefined) await unlinkFileset(volume, { name, force: false });
    for (const { name } of filesets) await deleteFileset(volume, { name, force: true });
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
      if (name === '.snapshots') continue;
      const { ino, mode } = await paths.stat(path);
      if (mode & 0o100000) {
        await paths.fs.setProtection(ino, { immutable: false, appendOnly: false }, true);
        await paths.unlink(path);
      } else {
        await this.deleteAll(paths, path);
        await paths.fs.removeDirectory(...(await paths.place(path)));
      }
    }
  }
}

/** Rejects with the first violation. The same seed gives the same summary. */
export async function simulate(seed: number) {
  const shape = shapeOf(seed);
  const isFull = Object.getOwnPropertyDescriptor(Draft.prototype, 'isFull');
  if (shape.smallSteps) Object.defineProperty(Draft.prototype, 'isFull', { get: () => true });
  try {
    return await new Simulation(await SimCluster.create(shape), shape).run();
  } finally {
    Object.defineProperty(Draft.prototype, 'isFull', isFull);
  }
}
