import { RpcError } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { Signal } from '../../../cluster/runtime/signal.js';
import type { Manager } from '../../manager/manager.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { runCheck } from './check.js';
import type { CheckReply, CheckReport, CheckRequest } from './fsck.generated.js';
import { ABANDON_MS, checkMethod, discardMethod, POLL_MS } from './protocol.js';

/** Results are kept, in case a reply is lost. */
const MAX_KEPT_RUNS = 4;

interface Run {
  readonly manager: Manager;
  askedAt: number;
  report?: CheckReport;
  failure?: string;
}

/** Runs checks while this node is the manager, one at a time: two would make each correction twice. */
export class FsckService {
  private readonly runs = new Map<number, Run>();
  private readonly ended: Signal;
  private readonly stopServing: (() => void)[];
  private running = false;
  private stopped = false;

  constructor(private readonly host: FileSystemHost) {
    const { rpc, runtime, fileSystem } = host.context;
    this.ended = new Signal(runtime.clock);
    this.stopServing = [
      rpc.serve(checkMethod(fileSystem().id), (request) => this.answer(request)),
      rpc.serve(discardMethod(fileSystem().id), ({ marker }) => {
        // A rebuilt member has no marker, so a repeated request does nothing.
        if (!host.member?.witness.holds(marker)) throw new RpcError('outdated', 'this member is not at that marker');
        runtime.log.warn(`this node's metadata of ${fileSystem().name} differs from the majority's; rebuilding it`);
        host.rebuildMember();
        return {};
      }),
    ];
  }

  stop(): void {
    this.stopped = true;
    for (const stopServing of this.stopServing) stopServing();
  }

  private async answer(request: CheckRequest): Promise<CheckReply> {
    const manager = this.host.member?.manager;
    if (!manager) throw new RpcError('not-leader', 'this node is not the manager');
    const run = this.runs.get(request.id);
    if (run?.manager === manager) {
      run.askedAt = this.host.context.runtime.clock.now();
      await this.ended.until(() => run.report !== undefined || run.failure !== undefined, POLL_MS);
      if (!run.report) this.requireManager(manager);
      return { started: false, report: run.report, failure: run.failure };
    }
    const started = !this.running;
    if (started) void this.run(request, manager);
    else await this.ended.until(() => !this.running, POLL_MS);
    return { started };
  }

  private requireManager(manager: Manager): void {
    if (this.stopped || this.host.member?.manager !== manager) {
      throw new RpcError('not-leader', 'this node is no longer the manager');
    }
  }

  private async run({ id, repair, usageOnly }: CheckRequest, manager: Manager): Promise<void> {
    const { context, volume } = this.host;
    const { clock } = context.runtime;
    const run: Run = { manager, askedAt: clock.now() };
    const requireWanted = (): void => {
      this.requireManager(manager);
      if (clock.now() - run.askedAt > ABANDON_MS) throw new Error('its caller stopped asking after it');
    };
    this.running = true;
    this.runs.delete(id);
    this.runs.set(id, run);
    if (this.runs.size > MAX_KEPT_RUNS) this.runs.delete(this.runs.keys().next().value as number);
    try {
      run.report = await runCheck({ context, volume, manager, repair, usageOnly, requireWanted });
    } catch (error) {
      run.failure = messageOf(error);
    }
    this.running = false;
    this.ended.notify();
  }
}
