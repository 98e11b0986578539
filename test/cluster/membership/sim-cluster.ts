import { hasEnded, nodeOf } from '../../../cluster/membership/cluster-view.js';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import { Membership } from '../../../cluster/membership/membership.js';
import { Rpc } from '../../../cluster/rpc/rpc.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import { SimNetwork } from '../../sim/network.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';
import { SimStores } from '../../sim/store.js';

export const address = (id) => ({ name: `node${id}`, peerId: `peer${id}`, host: '127.0.0.1', port: 1190 + id });

/**
 * Memberships on simulated time. Whenever any of them reports news, the promises of `ClusterView` are checked on all of
 * them, paused ones included; a breach makes the next `run`, `until` or `finish` throw.
 */
export class SimCluster {
  readonly scheduler = new Scheduler();
  readonly random;
  readonly network;
  /** By node id: `{ stores, saved, process, rpc, view, incarnations, logs, lapses }`. */
  readonly nodes = new Map();
  /** The newest configuration that anyone has seen. */
  newest;
  private readonly breaches = [];

  constructor(seed) {
    this.random = seededRandom(seed);
    this.network = new SimNetwork(this.random);
  }

  /** Node 1 is the manager. The first `quorum` nodes are quorum nodes. */
  static async start({ seed = 1, size = 3, quorum = Math.min(size, 3), settings = {} } = {}) {
    const cluster = new SimCluster(seed);
    cluster.newest = firstConfig({ name: 'test', id: '42', node: address(1), settings });
    await cluster.install(1, cluster.newest, true);
    for (let id = 2; id <= size; id++) await cluster.add(id, id <= quorum);
    await cluster.settle();
    await cluster.awaitVoters([...cluster.nodes.keys()].slice(0, quorum));
    await cluster.run(1000 + cluster.random() * 1000);
    return cluster;
  }

  view(id) {
    return this.nodes.get(id).view;
  }

  process(id) {
    return this.nodes.get(id).process;
  }

  running() {
    return [...this.nodes.keys()].filter((id) => this.process(id).alive && this.view(id));
  }

  incarnations() {
    return this.running().map((id) => this.view(id).incarnation());
  }

  logged(id, pattern) {
    return this.nodes.get(id).logs.some((line) => pattern.test(line));
  }

  async add(id, quorum) {
    const config = await this.finish(
      this.view(1).change((draft) => {
        draft.nodes.push({ ...address(id), id: ++draft.lastNodeId, quorum, incarnation: 0, expelled: false });
      }),
    );
    await this.install(id, config, false);
  }

  async install(id, saved, found) {
    this.nodes.set(id, { stores: new SimStores(this.random), saved });
    await this.boot(id, found);
  }

  /** Starts a new process on the node, and kills the one before it. */
  async boot(id, found = false) {
    const node = this.nodes.get(id);
    node.process?.kill();
    const rate = this.random() < 0.5 ? 0.99 : 1.01;
    const process = new SimProcess(this.scheduler, `node${id}`, Math.floor(this.random() * 2 ** 31), { rate });
    Object.assign(node, { process, view: undefined, incarnations: [0], logs: [], lapses: 0 });
    const record = (level) => (message) => {
      node.logs.push(message);
      process.runtime.log[level](message);
    };
    const log = { ...process.runtime.log, info: record('info'), warn: record('warn') };
    const runtime = { ...process.runtime, log };
    node.rpc = new Rpc(id, this.network.attach(id, process), runtime);
    let saving = false;
    const saveConfig = async (config) => {
      if (saving || config.version <= node.saved.version) this.breaches.push(`node ${id} saved out of turn`);
      saving = true;
      await sleep(runtime.clock, this.random() * 20);
      node.saved = config;
      saving = false;
    };
    const onFailure = (error) => this.breaches.push(`node ${id} failed: ${error.stack}`);
    const stores = node.stores.provider(process);
    const options = { rpc: node.rpc, runtime, stores, config: node.saved, found, saveConfig, onFailure };
    node.view = await this.finish(Membership.start(options));
    node.view.watch(() => this.observe(node));
  }

  async run(durationMs) {
    await this.until(() => false, durationMs);
  }

  async until(condition, limitMs) {
    const met = await this.scheduler.runUntil(() => {
      this.audit();
      return condition();
    }, limitMs);
    this.audit();
    return met;
  }

  async finish(work) {
    const result = await this.scheduler.finish(work);
    this.audit();
    return result;
  }

  /** How long the work takes. */
  async time(work) {
    const startMs = this.scheduler.now;
    await this.finish(work);
    return this.scheduler.now - startMs;
  }

  /** Runs until every running node has a lease and the newest configuration. */
  async settle(limitMs = 60_000) {
    const settled = (id) => this.view(id).leaseLeftMs() > 0 && this.view(id).config().version === this.newest.version;
    if (!(await this.until(() => this.running().every(settled), limitMs))) throw new Error('not all nodes joined');
  }

  async awaitVoters(wanted) {
    for (let polls = 0; polls < 300; polls++) {
      if (String(await this.finish(this.view(this.running()[0]).voters())) === String(wanted)) return;
      await this.run(100);
    }
    throw new Error(`the voters did not become ${wanted}`);
  }

  /** Whether all the given nodes know that the incarnation has ended. */
  knowEnded(ids, incarnation) {
    return ids.every((id) => hasEnded(this.view(id).config(), incarnation));
  }

  private observe(node) {
    const { view, incarnations } = node;
    const incarnation = view.incarnation();
    const last = incarnations.at(-1);
    if (view.config().version > this.newest.version) this.newest = view.config();
    if (incarnation !== last) incarnations.push(incarnation);
    if (incarnation !== last && incarnation > 0 && last > 0) this.breaches.push(`node ${view.self} skipped 0`);
    if (incarnation > 0 && nodeOf(view.config(), view.self).incarnation !== incarnation) {
      this.breaches.push(`node ${view.self} disagrees with its own configuration`);
    }
    this.checkLeases();
  }

  private checkLeases() {
    for (const [id, node] of this.nodes) {
      const { view, process } = node;
      if (!view || !process.alive) continue;
      if (process.errors.length > 0) this.breaches.push(`node ${id} logged ${process.errors[0]}`);
      if (view.leaseLeftMs() === 0) node.lapses += view.incarnation() > 0 ? 1 : 0;
      else if (hasEnded(this.newest, view.incarnation())) this.breaches.push(`node ${id} outlived its incarnation`);
    }
  }

  private audit() {
    this.checkLeases();
    if (this.breaches.length > 0) throw new Error(`at ${this.scheduler.now} ms: ${this.breaches[0]}`);
  }
}
