import { END_OF_FILE, type Lock } from '../../../cluster/locks/lock.js';
import { LockClient } from '../../../cluster/locks/lock-client.js';
import { LockManager } from '../../../cluster/locks/lock-manager.js';
import { hasCode, RpcError } from '../../../cluster/rpc/method.js';
import { Rpc } from '../../../cluster/rpc/rpc.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import type { HolderLink, ManagerLink } from '../../../cluster/session/links.js';
import { SimNetwork } from '../../sim/network.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';

const ATTEMPT_MS = 2000;
const PERSIST_MS = 30_000;

export function posix(type: Lock['type'], owner: number, start = 0, end?: number): Lock {
  const last = end === undefined ? END_OF_FILE : BigInt(end);
  return { kind: 'posix', type, owner: BigInt(owner), pid: 1000 + owner, start: BigInt(start), end: last };
}

export function flock(type: Lock['type'], owner: number): Lock {
  return { ...posix(type, owner), kind: 'flock' };
}

export const forever = (): AbortSignal => new AbortController().signal;

/** Follows a call without waiting for it. `state` is `pending`, `done` or the error's code. */
export function track(call: () => unknown): { state: string } {
  const outcome = { state: 'pending' };
  (async () => call())().then(
    () => Object.assign(outcome, { state: 'done' }),
    (error) => Object.assign(outcome, { state: error.code ?? error.stack }),
  );
  return outcome;
}

/** Lock clients and a manager, with plain links over real RPC and a simulated network. Holders are node numbers. */
export class LockCluster {
  readonly scheduler = new Scheduler();
  readonly network: SimNetwork;
  readonly nodes = new Map<number, { client: LockClient; process: SimProcess; inFlight: Set<(error) => void> }>();
  readonly processes: SimProcess[] = [];
  /** How long a node takes to see the answer to a call, which lets later messages overtake it. */
  replyDelayMs = (): number => 0;
  manager: LockManager;
  private managerProcess: SimProcess;
  private managerNode = 100;

  constructor(
    nodeCount: number,
    private readonly seed = 1,
  ) {
    this.network = new SimNetwork(seededRandom(seed));
    for (let id = 1; id <= nodeCount; id++) this.addNode(id);
    this.startManager();
  }

  get clients(): LockClient[] {
    return [...this.nodes.values()].map(({ client }) => client);
  }

  stopManager(): void {
    this.managerProcess.kill();
    for (const { inFlight } of this.nodes.values()) for (const reject of inFlight) reject(new RpcError('not-leader'));
  }

  startManager(): void {
    const { process, rpc } = this.spawn(++this.managerNode);
    const link: HolderLink = {
      serve: (method, handler) =>
        void rpc.serve(method, (request, from) => {
          if (!this.nodes.has(from)) throw new RpcError('fenced');
          return handler(request, from);
        }),
      call: async (holder, method, request) => {
        while (this.nodes.has(holder)) {
          const reply = await rpc.call(holder, method, request, 300).catch(() => undefined);
          if (reply && this.nodes.has(holder)) return reply;
        }
        return undefined;
      },
    };
    this.managerProcess = process;
    this.manager = new LockManager({ link, runtime: process.runtime });
    for (const [id, { client }] of this.nodes) this.manager.declare(id, client.declare());
  }

  crash(id: number): void {
    this.nodes.get(id).process.kill();
    this.nodes.delete(id);
    this.manager.drop(id);
  }

  private spawn(id: number) {
    const process = new SimProcess(this.scheduler, `node${id}`, this.seed * 1000 + id);
    this.processes.push(process);
    return { process, rpc: new Rpc(id, this.network.attach(id, process), process.runtime) };
  }

  private addNode(id: number): void {
    const { process, rpc } = this.spawn(id);
    const { clock } = process.runtime;
    const inFlight = new Set<(error) => void>();
    const link: ManagerLink = {
      attempt: (method, build) =>
        new Promise((resolve, reject) => {
          inFlight.add(reject);
          rpc
            .call(this.managerNode, method, build(), ATTEMPT_MS)
            .then((reply) => sleep(clock, this.replyDelayMs()).then(() => resolve(reply)), reject)
            .then(() => inFlight.delete(reject));
        }),
      persist: async (work) => {
        for (const deadline = clock.now() + PERSIST_MS; clock.now() < deadline; await sleep(clock, 20)) {
          try {
            return await work();
          } catch (error) {
            if (!hasCode(error, 'timeout', 'unreachable', 'not-leader')) throw error;
          }
        }
        throw new RpcError('timeout');
      },
      serve: (method, handler) =>
        void rpc.serve(method, (request, from) => {
          if (from !== this.managerNode) throw new RpcError('not-leader');
          return handler(request);
        }),
    };
    this.nodes.set(id, { client: new LockClient({ link, runtime: process.runtime }), process, inFlight });
  }
}
