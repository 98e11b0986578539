import { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { firstConfig } from '../../cluster/membership/first-config.js';
import { addNode } from '../../src/node/add-node.js';
import { createFileSystem } from '../../src/node/create-file-system.js';
import { createNsd } from '../../src/node/create-nsd.js';
import { Node } from '../../src/node/node.js';
import { SimDevice } from './device.js';
import { SimNetwork } from './network.js';
import { SimProcess } from './process.js';
import { Scheduler, seededRandom } from './scheduler.js';
import { SimStores } from './store.js';

/** A machine: what lasts (stores, disk, saved configuration) and the daemon that runs on it now. */
export class SimHost {
  readonly stores: SimStores;
  readonly device: SimDevice | undefined;
  /** What all its daemons logged as errors, or failed with. */
  readonly errors: string[] = [];
  savedConfig: Uint8Array;
  process: SimProcess;
  node: Node | undefined;
  /** Applications may call it. */
  isServing = false;
  onDiskWrite: ((offset: number, length: number) => void) | undefined;
  private readonly calls = new Set<(nothing: undefined) => void>();

  constructor(
    private readonly cluster: SimCluster,
    readonly id: number,
    diskBytes: number,
  ) {
    this.stores = new SimStores(cluster.random);
    this.device = diskBytes > 0 ? new SimDevice(diskBytes, cluster.random) : undefined;
  }

  get host() {
    return this.node.host('fs0');
  }

  get fs() {
    return this.host.fileSystem;
  }

  async start({ found = false, clock = {} } = {}): Promise<void> {
    const { scheduler, network, random, raftTuning } = this.cluster;
    const process = new SimProcess(scheduler, `node${this.id}`, Math.floor(random() * 2 ** 31), clock, this.errors);
    this.process = process;
    this.node = await Node.start({
      self: this.id,
      transport: network.attach(this.id, process),
      runtime: process.runtime,
      stores: this.stores.provider(process),
      devices: { open: async () => this.openDevice(process) },
      config: ClusterConfig.decode(this.savedConfig),
      found,
      raftTuning,
      saveConfig: async (config) => {
        if (process.alive) this.savedConfig = ClusterConfig.encode(config);
      },
      onFailure: (error) => process.runtime.log.error(error.stack),
    });
    this.isServing = true;
  }

  /** Runs an application's work in the daemon, so not while that is paused. Resolves with nothing if the daemon ends. */
  call<T>(work: () => T | Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      this.calls.add(resolve);
      this.process.schedule(0, async () => {
        try {
          if (this.calls.has(resolve)) resolve(await work());
        } catch (error) {
          reject(error);
        }
        this.calls.delete(resolve);
      });
    });
  }

  private openDevice(process: SimProcess) {
    const device = this.device.open(process);
    const write = (offset, data) => {
      this.onDiskWrite?.(offset, data.length);
      return device.write(offset, data);
    };
    return { ...device, write };
  }

  kill(): void {
    this.process.kill();
    this.node = undefined;
    this.isServing = false;
    for (const resolve of this.calls) resolve(undefined);
    this.calls.clear();
  }

  async stop(): Promise<boolean> {
    this.isServing = false;
    const committed = await this.node.stop();
    this.kill();
    return committed;
  }
}

/** The real cluster and file system code, in one process on simulated time, with file system `fs0`. */
export class SimCluster {
  readonly scheduler = new Scheduler();
  readonly random: () => number;
  readonly network: SimNetwork;
  readonly hosts: SimHost[] = [];

  constructor(
    seed: number,
    readonly raftTuning,
  ) {
    this.random = seededRandom(seed);
    this.network = new SimNetwork(this.random);
  }

  /** `nodes` have a disk each; `clients` have neither a disk nor a vote. */
  static async create({
    seed = 1,
    nodes = 3,
    clients = 0,
    diskBytes = 64 << 20,
    blockBytes = 64 << 10,
    dataCopies = 2,
    settings = {},
    raftTuning = undefined,
  } = {}): Promise<SimCluster> {
    const cluster = new SimCluster(seed, raftTuning);
    const { hosts, scheduler } = cluster;
    const describe = (id) => ({
      name: `node${id}`,
      peerId: `key${id}`,
      host: `node${id}`,
      port: 1191,
      quorum: id <= nodes,
    });
    const build = async () => {
      for (let id = 1; id <= nodes + clients; id++) {
        const host = new SimHost(cluster, id, id <= nodes ? diskBytes : 0);
        const config =
          id === 1
            ? firstConfig({ name: 'sim', id: '1', node: describe(1), settings })
            : await addNode(hosts[0].node, describe(id));
        host.savedConfig = ClusterConfig.encode(config);
        hosts.push(host);
        await host.start({ found: id === 1 });
        if (host.device) await createNsd(host.node, { name: `node${id}_d1`, path: 'disk', failureGroup: `${id}` });
      }
      const disks = hosts.filter(({ device }) => device).map(({ id }) => `node${id}_d1`);
      while (!hosts[0].node.membership.incarnation()) await cluster.sleep(10);
      await createFileSystem(hosts[0].node, { name: 'fs0', disks, dataCopies, blockBytes });
    };
    await scheduler.finish(build());
    if (!(await scheduler.runUntil(() => cluster.isWhole(), 30_000))) throw new Error('the cluster did not form');
    return cluster;
  }

  /** The host whose daemon manages `fs0` in the highest term. */
  manager(): SimHost | undefined {
    const termOf = ({ node }) => node?.host('fs0')?.member?.manager?.term ?? 0;
    return this.hosts.filter(termOf).sort((a, b) => termOf(b) - termOf(a))[0];
  }

  /** Every node is in the cluster, and every member votes. */
  isWhole(): boolean {
    const manager = this.manager()?.host;
    if (!manager || !this.hosts.every(({ node }) => node?.host('fs0')?.volume.current)) return false;
    return manager.member.replica.status().voters.length === manager.context.fileSystem().members.length;
  }

  errors(): string[] {
    return this.hosts.flatMap(({ id, errors }) => errors.map((error) => `node${id}: ${error}`));
  }

  /** Runs simulated time until the work is done. */
  run<T>(work: () => T | Promise<T>, limitMs?: number): Promise<T> {
    return this.scheduler.finish((async () => work())(), limitMs);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.scheduler.after(delayMs, resolve));
  }
}
