import { strict as assert } from 'node:assert';
import { openReplica } from '../../../cluster/raft/open-replica.js';
import { Rpc } from '../../../cluster/rpc/rpc.js';
import { LAST_KEY } from '../../../cluster/storage/store.js';
import { SimNetwork } from '../../sim/network.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';
import { SimStores } from '../../sim/store.js';

export const text = (bytes) => bytes && Buffer.from(bytes).toString();

/** Numbers the commands and records each under its name. One key also moves each time, to exercise deletes. */
export function numberingMachine(state, command): number {
  const name = text(command.subarray(0, 32));
  const count = Number(text(state.get('count')) ?? 0) + 1;
  state.put('count', Buffer.from(`${count}`));
  state.put(`command/${name}`, Buffer.from(`${count}`));
  state.delete(`latest/${count - 1}`);
  state.put(`latest/${count}`, command);
  if (name === 'poison') throw new Error('the command is poison');
  return count;
}

/** Real replicas of the group `g` on simulated nodes. It checks throughout that no term has two leaders. */
export class SimGroup {
  readonly scheduler = new Scheduler();
  readonly random: () => number;
  readonly network: SimNetwork;
  readonly nodes = new Map();
  readonly failures: Error[] = [];
  wanted: number[] = [];
  private readonly leaders = new Map<number, number>();

  constructor(
    seed: number,
    private readonly tuning = {},
  ) {
    this.random = seededRandom(seed);
    this.network = new SimNetwork(this.random);
  }

  static async form(size: number, seed = 1, tuning = {}): Promise<SimGroup> {
    const group = new SimGroup(seed, tuning);
    const ids = Array.from({ length: size }, (_, index) => index + 1);
    await group.finish(Promise.all(ids.map((id) => group.start(id, id === 1))));
    group.want(ids);
    await group.until(() => ids.every((id) => group.replica(id).status().voters.length === size));
    return group;
  }

  async start(id: number, found = false) {
    const stores = this.nodes.get(id)?.stores ?? new SimStores(this.random);
    const process = new SimProcess(this.scheduler, `n${id}`, Math.floor(this.random() * 2 ** 31));
    const node = { id, stores, process, replica: undefined };
    const { runtime } = process;
    runtime.log.error = (message) => this.failures.push(new Error(message));
    this.kill(id);
    this.nodes.set(id, node);
    const replica = await openReplica({
      group: 'g',
      rpc: new Rpc(id, this.network.attach(id, process), runtime),
      runtime,
      stores: stores.provider(process),
      machine: numberingMachine,
      found,
      tuning: this.tuning,
      onFailure: (error) => this.failures.push(error),
    });
    node.replica = replica;
    replica.setWantedVoters(this.wanted);
    replica.watch(() => {
      const { term, leader } = replica.status();
      if (leader === 0) return;
      assert.equal(this.leaders.get(term) ?? leader, leader, `two leaders in term ${term}`);
      this.leaders.set(term, leader);
    });
    return replica;
  }

  kill(id: number): void {
    const node = this.nodes.get(id);
    node?.process.kill();
    if (node) node.replica = undefined;
  }

  replica(id: number) {
    return this.nodes.get(id).replica;
  }

  want(voters: number[]): void {
    this.wanted = voters;
    for (const { replica } of this.nodes.values()) replica?.setWantedVoters(voters);
  }

  /** The nodes that believe that they lead, the latest term first. */
  leading() {
    return [...this.nodes.values()]
      .filter(({ replica, process }) => !process.paused && replica?.status().leading)
      .sort((a, b) => b.replica.status().term - a.replica.status().term);
  }

  finish<T>(work: T | Promise<T>): Promise<T> {
    return this.scheduler.finish(work);
  }

  async until(condition: () => boolean, limitMs = 30_000): Promise<void> {
    const met = await this.scheduler.runUntil(condition, limitMs);
    const statuses = [...this.nodes.values()].map(({ id, replica }) => `${id}: ${JSON.stringify(replica?.status())}`);
    assert.ok(met, [`not within ${limitMs} ms: ${condition}`, ...statuses, ...this.failures].join('\n'));
  }

  async leader() {
    await this.until(() => this.leading().length > 0);
    return this.leading()[0];
  }

  async commit(...names: string[]): Promise<number[]> {
    const { replica } = await this.leader();
    return this.finish(Promise.all(names.map((name) => replica.propose(Buffer.from(name)))));
  }

  /** Waits until these nodes have applied the same, checks that their states are equal, and returns that state. */
  async agreedState(ids = this.wanted): Promise<Map<string, string>> {
    const applied = (id) => this.replica(id)?.status().appliedIndex;
    await this.until(
      () => this.leading().length === 1 && ids.every((id) => applied(id) === applied(this.leading()[0].id)),
    );
    const states = await this.finish(Promise.all(ids.map((id) => this.replica(id).state.scan('', LAST_KEY, Infinity))));
    for (const state of states) assert.deepEqual(state, states[0]);
    return new Map(states[0].map(([key, value]) => [key, text(value)]));
  }
}
