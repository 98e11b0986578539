/**
 * The cluster under a chaos run: nodes 1 to 3, named `node1` to `node3`, with `fs0` mounted on each. A rig knows how to
 * do harm and to undo it. When to do so, and what may come of it, is the business of its caller.
 */
import type { ChildProcessWithoutNullStreams } from 'node:child_process';

export const NODES: readonly number[] = [1, 2, 3];
export const FILE_SYSTEM = 'fs0';

export interface RigOptions {
  /** Exists, and is the run's own. The caller removes it after a run that passed. */
  readonly directory: string;
  /** Aborted at SIGINT. A start that is cut short, or fails, cleans up before it rejects. */
  readonly signal: AbortSignal;
}

/** Resolves when every node has mounted. */
export type StartRig = (options: RigOptions) => Promise<Rig>;

export interface CommandResult {
  /** Not 0 if it failed, could not be run or ran out of time. */
  readonly status: number;
  /** Standard output, then standard error. */
  readonly output: string;
}

export interface Rig {
  readonly faults: Faults;
  /** Where programs on a node find the compiled `test/chaos/`. The workloads need only Node's own modules. */
  readonly programDirectory: string;
  /** As programs on that node see it. */
  mountPoint(node: number): string;
  /**
   * Runs a workload, `node ...` or `python3 ...`, which talks through its pipes and ends when its input does. It may die
   * with its node, or fail to start while the node is down; the caller then starts another.
   */
  spawn(node: number, command: readonly string[]): ChildProcessWithoutNullStreams;
  /** Runs `shoal` for that node's daemon. Never rejects. */
  shoal(node: number, args: readonly string[], timeoutMs: number): Promise<CommandResult>;
  /** One for each of `NODES`. It changes when that node is expelled or restarts. */
  incarnations?(): Promise<number[]>;
  /** Removes all that the rig made, in whatever state, and leaves `nodeK.log` for each daemon in the directory. */
  stop(): Promise<void>;
}

/** Each resolves once it has taken effect. A run leaves out the kinds of fault that need one that is absent. */
export interface Faults {
  /** SIGKILL. */
  kill(node: number): Promise<void>;
  /** After `kill`, `shutDown` or `cutPower`. It need not wait for the node to join and mount. */
  restart(node: number): Promise<void>;
  /** Ends the daemon cleanly, and rejects if it reports a failure. */
  shutDown?(node: number): Promise<void>;
  /** Stops the daemon's process. Resolves with the way to let it go on. */
  freeze?(node: number): Promise<Undo>;
  /** Drops all packets between this node and the others. */
  isolate?(node: number): Promise<Undo>;
  /** Drops the packets that go from the first node of a pair to the second. */
  cutLinks?(links: readonly (readonly [from: number, to: number])[]): Promise<Undo>;
  /** Kills all nodes at once, and drops what they had not flushed. */
  cutPower?(): Promise<void>;
  /** Writes garbage over used parts of the node's disk while it runs. */
  corruptDisk?(node: number, random: () => number): Promise<void>;
  /** Removes or garbles the LevelDB stores of a node that is down. */
  harmStores?(node: number, harm: 'wipe' | 'damage', random: () => number): Promise<void>;
}

export type Undo = () => Promise<void>;
