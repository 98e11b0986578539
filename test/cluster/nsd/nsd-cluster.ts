import type { ClusterView } from '../../../cluster/membership/cluster-view.js';
import type { Device } from '../../../cluster/nsd/device.js';
import { writeLabel } from '../../../cluster/nsd/label.js';
import { NsdClient } from '../../../cluster/nsd/nsd-client.js';
import { NsdServer } from '../../../cluster/nsd/nsd-server.js';
import { Rpc } from '../../../cluster/rpc/rpc.js';
import { SimDevice } from '../../sim/device.js';
import { SimNetwork } from '../../sim/network.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';

export const DISK_BYTES = 64 << 20;
/** The incarnation of the client's node. */
export const WRITER = 2;

/** Node 1 serves the disks, node 2 uses them, and node 3 is down. Both see `config`, node 1 only once it is told. */
export class NsdCluster {
  readonly scheduler = new Scheduler();
  readonly network = new SimNetwork(seededRandom(1));
  readonly media: SimDevice[] = [];
  readonly reports: [number, boolean][] = [];
  /** Calls at the devices now, and devices that are open. */
  readonly load = { calls: 0, open: 0 };
  /** Runs in place of each device call of the server. */
  intercept = (_name: string, call: () => Promise<unknown>): Promise<unknown> => call();
  onOpen = (_access: string): unknown => undefined;
  config;
  serverConfig;
  serverIncarnation = 1;
  server: NsdServer;
  serverProcess: SimProcess;
  readonly client: NsdClient;
  readonly clientRpc: Rpc;
  private readonly listeners = new Set<() => void>();
  private boots = 0;

  constructor(diskCount: number) {
    const nsds = [];
    for (let id = 1; id <= diskCount; id++) {
      this.media.push(new SimDevice(DISK_BYTES, seededRandom(id)));
      const names = { name: `disk${id}`, volumeId: `volume${id}`, path: `${id}` };
      nsds.push({ id, ...names, servers: [1], sizeBytes: DISK_BYTES, failed: false });
    }
    const nodes = [1, WRITER, 0].map((incarnation, index) => ({ id: index + 1, incarnation }));
    this.config = { id: '42', version: 5, nodes, nsds, lastNsdId: diskCount };
    this.serverConfig = this.config;
    const { process, rpc } = this.spawn(2);
    this.clientRpc = rpc;
    const cluster = { self: 2, config: () => this.config } as ClusterView;
    this.client = new NsdClient({ rpc, runtime: process.runtime, cluster });
  }

  static async start(diskCount = 1): Promise<NsdCluster> {
    const cluster = new NsdCluster(diskCount);
    for (let id = 1; id <= diskCount; id++) await cluster.label(id);
    await cluster.startServer();
    return cluster;
  }

  label(id: number, changes = {}): Promise<void> {
    const device = this.media[id - 1].open(new SimProcess(this.scheduler, 'admin', 1));
    return this.scheduler.finish(
      writeLabel(device, { clusterId: '42', volumeId: `volume${id}`, name: '', ...changes }),
    );
  }

  async startServer(): Promise<void> {
    const { process, rpc } = this.spawn(1);
    this.serverProcess = process;
    this.listeners.clear();
    const cluster = {
      self: 1,
      config: () => this.serverConfig,
      incarnation: () => this.serverIncarnation,
      watch: (listener) => {
        this.listeners.add(listener);
        return () => this.listeners.delete(listener);
      },
      refresh: () => void process.schedule(5, () => this.tellServer()),
    } as ClusterView;
    const devices = {
      open: async (path, access) => {
        this.onOpen(access);
        return this.instrument(this.media[Number(path) - 1].open(process));
      },
      candidates: async () => this.media.map((_, index) => `${index + 1}`),
    };
    const onHealth = (id, failed) => void this.reports.push([id, failed]);
    this.server = new NsdServer({ rpc, runtime: process.runtime, cluster, devices, onHealth });
    await this.scheduler.runFor(10);
  }

  change(edit: (config) => void): void {
    this.config = structuredClone(this.config);
    this.config.version++;
    edit(this.config);
  }

  tellServer(): void {
    this.serverConfig = this.config;
    for (const listener of this.listeners) listener();
  }

  /** `done` or the error's code. */
  outcome(work: Promise<unknown>): Promise<string> {
    return this.scheduler.finish(codeOf(work));
  }

  private spawn(node: number) {
    const process = new SimProcess(this.scheduler, `node${node}`, ++this.boots);
    return { process, rpc: new Rpc(node, this.network.attach(node, process), process.runtime) };
  }

  private instrument(device: Device): Device {
    const wrap =
      (name) =>
      (...args) => {
        this.load.calls++;
        return this.intercept(name, () => device[name](...args)).finally(() => this.load.calls--);
      };
    const close = () => {
      this.load.open--;
      return device.close();
    };
    this.load.open++;
    return { sizeBytes: device.sizeBytes, read: wrap('read'), write: wrap('write'), flush: wrap('flush'), close };
  }
}

export function codeOf(work: Promise<unknown>): Promise<string> {
  return work.then(
    () => 'done',
    (error) => error.code,
  );
}
