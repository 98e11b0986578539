/** What an administrator asks of the cluster group, from any node. */
import { hasCode, RpcError } from '../rpc/method.js';
import type { NodeId } from '../rpc/transport.js';
import type { Runtime } from '../runtime/runtime.js';
import { Signal } from '../runtime/signal.js';
import { hasEnded, nodeOf } from './cluster-view.js';
import { ClusterConfig, type NodeConfig } from './config.generated.js';
import type { ConfigCopy } from './config-copy.js';
import { objectionTo } from './config-rules.js';
import type { ManagerRoute } from './manager-route.js';
import { randomId } from './protocol.js';
import { settingsOf } from './settings.js';

/** Room for a few elections. */
const QUORUM_TIMEOUT_MS = 10_000;
/** Beyond the caller's time-out, to learn what became of a change that has been sent. */
const VERDICT_GRACE_MS = 5000;
const MOVE_TIMEOUT_MS = 5000;
const MOVE_POLL_MS = 50;
const EXPEL_POLL_MS = 500;

export type Edit = (draft: ClusterConfig) => void;

export class Administration {
  private readonly signal: Signal;
  private changing = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly copy: ConfigCopy,
    private readonly route: ManagerRoute,
  ) {
    this.signal = new Signal(runtime.clock);
  }

  followConfig(): void {
    this.signal.notify();
  }

  async voters(): Promise<NodeId[]> {
    return (await this.route.persist({}, QUORUM_TIMEOUT_MS)).voters.sort((a, b) => a - b);
  }

  async activeNodes(): Promise<NodeId[]> {
    await this.route.persist({}, QUORUM_TIMEOUT_MS);
    const joined = this.copy.current.nodes.filter(({ incarnation }) => incarnation > 0).map(({ id }) => id);
    const reached = await Promise.all(joined.map((id) => this.route.reaches(id)));
    return joined.filter((_, index) => reached[index]);
  }

  async change(edit: Edit, timeoutMs = QUORUM_TIMEOUT_MS): Promise<ClusterConfig> {
    const { clock } = this.runtime;
    const deadlineMs = clock.now() + timeoutMs;
    // `edit` must not judge by a stale copy.
    await this.route.persist({}, timeoutMs);
    // The group remembers only each node's last change, so they go one at a time.
    while (clock.now() < deadlineMs) {
      if (this.changing) await this.signal.wait(deadlineMs - clock.now());
      else if (await this.tryChange(edit, deadlineMs - clock.now())) return this.copy.current;
    }
    if (!this.route.hasQuorum()) throw new RpcError('no-quorum', 'the cluster lost quorum; nothing was changed');
    throw new RpcError('busy', `other changes to the configuration kept this one out for ${timeoutMs} ms`);
  }

  async moveManager(to: NodeId): Promise<void> {
    const { clock } = this.runtime;
    let { manager, term } = await this.route.persist({}, QUORUM_TIMEOUT_MS);
    const { name, quorum, incarnation } = requireNode(this.copy.current, to);
    if (manager === to) return;
    if (!quorum) throw new RpcError('transfer-failed', `${name} is not a quorum node`);
    if (incarnation === 0) throw new RpcError('transfer-failed', `${name} is not active`);
    const deadlineMs = clock.now() + MOVE_TIMEOUT_MS;
    while (clock.now() < deadlineMs) {
      ({ manager, term } = await this.route.persist({ move: { to, term } }, QUORUM_TIMEOUT_MS));
      if (manager === to) return;
      await this.signal.wait(MOVE_POLL_MS);
    }
    throw new RpcError('transfer-failed', `${name} did not take over as cluster manager`);
  }

  async expel(node: NodeId, keepOut: boolean): Promise<void> {
    const { clock } = this.runtime;
    const config = await this.change((draft) => {
      requireNode(draft, node).expelled ||= keepOut;
    });
    const { name, incarnation } = requireNode(config, node);
    const ended = (): boolean => incarnation === 0 || hasEnded(this.copy.current, incarnation);
    // Each new manager counts the lease afresh.
    const deadlineMs = clock.now() + 3 * settingsOf(config).leaseDurationMs + QUORUM_TIMEOUT_MS;
    while (!ended()) {
      if (clock.now() > deadlineMs) throw new RpcError('timeout', `the lease of ${name} has not run out yet`);
      await this.route.persist({ expel: incarnation }, QUORUM_TIMEOUT_MS);
      await this.signal.until(ended, EXPEL_POLL_MS);
    }
  }

  async readmit(node: NodeId): Promise<void> {
    await this.change((draft) => {
      requireNode(draft, node).expelled = false;
    });
  }

  /** False if another change came first. */
  private async tryChange(edit: Edit, timeoutMs: number): Promise<boolean> {
    const base = this.copy.current;
    const draft = structuredClone(base);
    edit(draft);
    const encoded = ClusterConfig.encode({ ...draft, version: base.version });
    if (encoded.equals(ClusterConfig.encode(base))) return true;
    // Judged as the state machine will see it.
    const config = ClusterConfig.decode(encoded);
    const objection = objectionTo(base, config);
    if (objection) throw objection;
    this.changing = true;
    try {
      // The same request is repeated until its fate is known; only then may `edit` run again.
      const change = { id: randomId(this.runtime), config };
      return (await this.route.persist({ change }, Math.max(timeoutMs, VERDICT_GRACE_MS))).changed;
    } catch (error) {
      if (!hasCode(error, 'no-quorum', 'closed')) throw error;
      throw new RpcError(error.code, `${error.message}; the change was sent and may yet take effect`);
    } finally {
      this.changing = false;
      this.signal.notify();
    }
  }
}

function requireNode(config: ClusterConfig, id: NodeId): NodeConfig {
  const node = nodeOf(config, id);
  if (!node) throw new RpcError('unknown-node', `the cluster has no node ${id}`);
  return node;
}
