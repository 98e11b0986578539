import { deviceRanges } from '../../cluster/space/space.js';
import { extentKeys } from '../../src/metadata/keys.js';
import { ExtentRecord } from '../../src/metadata/records.generated.js';
import type { SimCluster, SimHost } from './cluster.js';
import { diskIdOf } from './disk-changes.js';
import { NOISE } from './model-inodes.js';
import { Paths } from './paths.js';
import type { Ledger } from './workload.js';

const AMBUSH_MS = 150;

/** Injects faults, each of which mends itself. A seed turns on only some kinds, so that each gets to act alone too. */
export class Faults {
  readonly counts: Record<string, number> = {};
  private readonly busy = new Set<SimHost>();
  private readonly kinds: string[];
  /** The promises allow for the loss of one failure group, so only one host has its media damaged. */
  private readonly unlucky: SimHost;

  constructor(
    private readonly cluster: SimCluster,
    private readonly ledger: Ledger,
  ) {
    const all = Object.keys(this.actions);
    this.kinds = [this.pick(all), ...all.filter(() => cluster.random() < 0.4)];
    this.unlucky = this.pick(cluster.hosts.filter(({ device }) => device));
  }

  /** Resolves once the fault has been mended. */
  async inject(): Promise<void> {
    const kind = this.pick(this.kinds);
    const free = this.cluster.hosts.filter((each) => !this.busy.has(each));
    const manager = this.cluster.manager();
    let victims = [free.includes(manager) && this.cluster.random() < 0.3 ? manager : this.pick(free)];
    if (kind === 'powerCut') victims = this.cluster.hosts;
    if (kind === 'loseStores' || kind === 'flipBit') victims = [this.unlucky];
    await this.strike(kind, victims);
  }

  /** Kills the manager if, within a moment, it is amid a restore or a deletion. */
  async interruptChore(): Promise<void> {
    const { cluster } = this;
    for (const deadline = cluster.scheduler.now + AMBUSH_MS; cluster.scheduler.now < deadline; ) {
      await cluster.sleep(cluster.random() * 4);
      const host = cluster.manager();
      const { restore, snapshots = [], filesets = [] } = host?.host.member.manager.catalog().record ?? {};
      const isAmid =
        restore || snapshots.some(({ deleting }) => deleting) || filesets.some(({ state }) => state === 'deleting');
      if (isAmid && cluster.random() < 0.5)
        return this.strike('crash', [host], restore ? 'crashInRestore' : 'crashInDeletion');
    }
  }

  private async strike(kind: string, victims: SimHost[], countedAs = kind): Promise<void> {
    if (!victims.every((host) => host && !this.busy.has(host))) return;
    this.counts[countedAs] = (this.counts[countedAs] ?? 0) + 1;
    for (const host of victims) this.busy.add(host);
    victims[0].process.runtime.log.info(`FAULT ${kind}`);
    await this.actions[kind](...victims);
    victims[0].process.runtime.log.info(`MENDED ${kind}`);
    for (const host of victims) this.busy.delete(host);
  }

  private readonly actions = {
    crash: (host) => this.crash(host, this.cluster.random() < 0.5),
    powerCut: (...hosts) => Promise.all(hosts.map((host) => this.crash(host, true))),
    /** A node's last writes reach the disks long after it has died and its space has gone to others. */
    lateWrites: async (host) => {
      const { network, scheduler, random } = this.cluster;
      const lateMs = 4000 + random() * 10_000;
      const write = () => host.call(() => new Paths(host.fs).write(`late${host.id}`, NOISE.subarray(0, 200_000)));
      // Other faults may get in the way of these writes; all that matters is where they land.
      const tryToWrite = () => write().catch((error) => error.errno || Promise.reject(error));
      network.jams.set(host.process, scheduler.now + lateMs);
      void tryToWrite();
      await this.cluster.sleep(1500);
      host.kill();
      await host.start();
      // Left running, the write could make its file after the run has deleted everything.
      await Promise.all([tryToWrite(), this.cluster.sleep(lateMs - 1400)]);
    },
    shutDown: async (host) => {
      const [session, startedAt] = [this.ledger.sessionOf(host), this.ledger.tick()];
      if ((await host.stop()) && session !== 0) this.ledger.noteSync(session, startedAt);
      await this.restart(host);
    },
    loseStores: async (host) => {
      host.kill();
      if (this.cluster.random() < 0.5) host.stores.wipe();
      else host.stores.damage(this.pick(['fs1-state', 'fs1-log', 'cluster-state', 'cluster-log']));
      await this.restart(host);
    },
    pause: async (host) => {
      host.process.pause();
      await this.last();
      host.process.resume();
    },
    isolate: (host) =>
      this.cut(host, (other) => [
        [host, other],
        [other, host],
      ]),
    deafen: (host) => this.cut(host, (other) => [[other, host]]),
    mute: (host) => this.cut(host, (other) => [[host, other]]),
    cutOneLink: (host) => {
      const peer = this.pick(this.cluster.hosts.filter((other) => other !== host));
      return this.cut(host, (other) =>
        other === peer
          ? [
              [host, other],
              [other, host],
            ]
          : [],
      );
    },
    badNetwork: async () => {
      const { network, random } = this.cluster;
      network.faults = { loss: random() * 0.08, duplication: random() * 0.1, reordering: random() * 0.08 };
      network.jitterMs = random() * 30;
      await this.last();
      network.faults = { loss: 0, duplication: 0, reordering: 0 };
      network.jitterMs = 0.1;
    },
    badDisk: async (host) => {
      const { device } = host;
      if (!device) return;
      // With errors from every copy at once, EIO would be the right answer.
      device.mode = this.pick([host === this.unlucky ? 'failing' : 'stalled', 'stalled']);
      await this.last();
      device.mode = 'ok';
    },
    flipBit: async (host) => {
      const entries = (await this.cluster.manager()?.call(this.scanExtents)) ?? [];
      const extents = entries.map(([, value]) => ExtentRecord.decode(value)).filter(({ copies }) => copies.length > 1);
      const id = diskIdOf(host);
      const extent = this.pick(extents.filter(({ copies }) => copies.some(({ disk }) => disk === id)));
      if (!extent) return;
      const { runs } = extent.copies.find(({ disk }) => disk === id);
      host.device.flipBit(deviceRanges(runs, Math.floor(this.cluster.random() * extent.length), 1)[0].offset);
    },
    moveManager: (host) =>
      host.call(async () => {
        const to = this.pick(host.host.context.fileSystem().members);
        // Amid other faults a move may well fail, which is no fault of the file system.
        await (this.cluster.random() < 0.6 ? host.host.moveManager(to) : host.node.membership.moveManager(to)).catch(
          () => {},
        );
      }),
  };

  private readonly scanExtents = () =>
    this.cluster.manager()?.host.member.replica.state.scan(extentKeys.from, extentKeys.to, 1000);

  private pick(items) {
    return items[Math.floor(this.cluster.random() * items.length)];
  }

  /** Most faults are either much shorter or a little longer than a lease. */
  private last(): Promise<void> {
    return this.cluster.sleep(this.pick([300, 3000, 9000, 12_000]) * (0.2 + this.cluster.random()));
  }

  private async crash(host: SimHost, powerCut: boolean): Promise<void> {
    host.kill();
    if (powerCut) host.device?.powerCut();
    await this.restart(host);
  }

  private async restart(host: SimHost): Promise<void> {
    const { random } = this.cluster;
    await this.last();
    await host.start({ clock: { rate: 0.99 + random() * 0.02, wallOffsetMs: (random() - 0.5) * 600_000 } });
  }

  private async cut(host: SimHost, linksTo): Promise<void> {
    const links = this.cluster.hosts.filter((other) => other !== host).flatMap(linksTo);
    for (const [from, to] of links) this.cluster.network.cut(from.id, to.id);
    await this.last();
    for (const [from, to] of links) this.cluster.network.mend(from.id, to.id);
  }
}
