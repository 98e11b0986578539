import { RpcError } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { help } from './helper.js';
import { JobTable } from './job-table.js';
import { assignMethod, cancelMethod, listMethod, startMethod, watchMethod } from './protocol.js';

/** One node's part in a file system's jobs: it always helps, and it drives them while it is the manager. */
export class JobService {
  private readonly stopServing: (() => void)[];
  private table: JobTable | undefined;

  constructor(private readonly host: FileSystemHost) {
    const { rpc, fileSystem } = host.context;
    const { id } = fileSystem();
    this.stopServing = [
      rpc.serve(assignMethod(id), (assignment) => help(host.volume, assignment)),
      rpc.serve(startMethod(id), (order) => this.requireTable().start(order)),
      rpc.serve(watchMethod(id), (job) => this.requireTable().watch(job.id)),
      rpc.serve(cancelMethod(id), (job) => this.requireTable().cancel(job.id)),
      rpc.serve(listMethod(id), async () => ({ jobs: await this.requireTable().list() })),
    ];
  }

  tick(): void {
    this.followManager()?.scrubIfDue().catch(this.note);
  }

  stop(): void {
    for (const stopServing of this.stopServing) stopServing();
    this.table?.stop();
  }

  private requireTable(): JobTable {
    const table = this.followManager();
    if (!table) throw new RpcError('not-leader', 'this node is not the manager');
    return table;
  }

  private followManager(): JobTable | undefined {
    const manager = this.host.member?.manager;
    if (this.table?.manager === manager) return this.table;
    this.table?.stop();
    this.table = manager && new JobTable(this.host, manager);
    this.table?.load().catch(this.note);
    return this.table;
  }

  private readonly note = (error: unknown): void => {
    const { runtime, fileSystem } = this.host.context;
    runtime.log.debug(`the jobs of ${fileSystem().name} have to wait: ${messageOf(error)}`);
  };
}
