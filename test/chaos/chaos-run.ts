/** Faults, one at a time, each followed by recovery and an audit. */
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../sim/scheduler.js';
import { FAULT_KINDS, type FaultKind, type Scene } from './fault-kinds.js';
import { FILE_SYSTEM, NODES, type Rig } from './rig.js';
import { HANG_MS, MAX_PAUSE_MS, seconds, type Verdict } from './verdict.js';
import type { Workloads } from './workloads.js';

const COMMAND_MS = 30_000;
const FSCK_MS = 180_000;
const RECOVERY_MS = HANG_MS + 5000;
const MANAGER_SHARE = 0.6;

export interface RunOptions {
  readonly rig: Rig;
  readonly workloads: Workloads;
  readonly verdict: Verdict;
  readonly seed: number;
  /** Absent for one fault of each kind. */
  readonly minutes?: number;
  /** By default all that the rig supports. */
  readonly kinds?: readonly string[];
  readonly signal: AbortSignal;
  log(line: string): void;
}

export class ChaosRun {
  private readonly random: () => number;

  constructor(private readonly options: RunOptions) {
    this.random = seededRandom(options.seed);
  }

  /** Rejects if the cluster does not recover. */
  async run(): Promise<void> {
    const { workloads, verdict, signal } = this.options;
    await workloads.start();
    await this.recover();
    for (const name of this.schedule()) {
      signal.throwIfAborted();
      await this.inject(name);
    }
    await workloads.finish();
    for (const node of NODES) await workloads.audit(node);
    verdict.fsck = (await this.check('-n')) ? 'clean' : 'not clean';
  }

  /** Shuffled rounds, so that no kind is left out for long. */
  private *schedule(): Generator<string> {
    const { rig, minutes, kinds } = this.options;
    const endMs = performance.now() + (minutes ?? Number.POSITIVE_INFINITY) * 60_000;
    const round = Object.entries(FAULT_KINDS)
      .filter(([name, { needs = 'kill' }]) => rig.faults[needs] && (kinds?.includes(name) ?? true))
      .flatMap(([name, { weight }]) => new Array<string>(minutes ? weight : 1).fill(name));
    if (round.length === 0) throw new Error('this cluster supports none of the chosen faults');
    do {
      for (const left = [...round]; left.length > 0; ) {
        if (performance.now() >= endMs) return;
        yield* left.splice(Math.floor(this.random() * left.length), 1);
      }
    } while (minutes);
  }

  private async inject(name: string): Promise<void> {
    const { rig, workloads, verdict, signal, log } = this.options;
    const kind = FAULT_KINDS[name] as FaultKind;
    // However many numbers a fault draws, the schedule stays that of the seed.
    const random = seededRandom(Math.floor(this.random() * 2 ** 31));
    const pick = (nodes: readonly number[]): number => nodes[Math.floor(random() * nodes.length)] as number;
    const manager = await this.manager();
    const besides = (...nodes: number[]): number[] => NODES.filter((other) => !nodes.includes(other));
    const node = pick(random() < MANAGER_SHARE ? [manager] : besides(manager));
    const peer = pick(besides(node));
    const victims = kind.victims(node, peer);
    const unaffected = besides(...victims);
    const before = await rig.incarnations?.();
    const wait = (ms: number): Promise<void> => sleep(ms, undefined, { signal });
    log(`${name}: node${(victims.length > 0 ? victims : [node]).join(', node')} (the manager is node${manager})`);
    const episode = verdict.begin(name, victims, performance.now());
    await kind.inject({
      faults: rig.faults as Scene['faults'],
      node,
      peer,
      random,
      wait,
      async hold(ms) {
        await wait(ms);
        await workloads.progress(unaffected, 2 * MAX_PAUSE_MS);
        signal.throwIfAborted();
      },
      recover: () => this.recover(),
      check: async (flag) => void (await this.check(flag)),
    });
    await this.recover();
    episode.endMs = performance.now();
    const after = await rig.incarnations?.();
    for (const other of unaffected) {
      if (before?.[other - 1] !== after?.[other - 1]) verdict.violate('other', `node${other} was expelled`);
    }
    const pause = episode.pause ? `; ${episode.pause.who} paused for ${seconds(episode.pause.tookMs)}` : '';
    log(`  over after ${seconds(episode.endMs - episode.startMs)}${pause}`);
    await workloads.audit(pick(NODES));
  }

  private async recover(): Promise<void> {
    const { workloads, signal } = this.options;
    const behind = await workloads.progress(NODES, RECOVERY_MS);
    signal.throwIfAborted();
    if (behind.length > 0) throw new Error(`no recovery within ${RECOVERY_MS / 1000} s: ${behind.join(', ')}`);
  }

  private async manager(): Promise<number> {
    const { output } = await this.options.rig.shoal(1, ['mmlsmgr', FILE_SYSTEM, '-Y'], COMMAND_MS);
    const node = /:node(\d):/.exec(output)?.[1];
    if (!node) throw new Error(`mmlsmgr names no manager: ${output}`);
    return Number(node);
  }

  private async check(flag: '-n' | '-y'): Promise<boolean> {
    const { rig, verdict, signal, log } = this.options;
    const { status, output } = await rig.shoal(1, ['mmfsck', FILE_SYSTEM, flag], FSCK_MS);
    signal.throwIfAborted();
    const lines = output.trim().split('\n');
    const repairs = lines.filter((line) => line.endsWith('(repaired)')).length;
    log(`  mmfsck ${flag}: ${lines.at(-1)}${repairs > 0 ? ` (${repairs} repairs)` : ''}`);
    if (status !== 0) verdict.violate('other', `mmfsck ${flag}: ${lines.slice(-10).join('\n')}`);
    return status === 0;
  }
}
