/** What the commands that start a job have in common. */
import { type Command, Option } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig, QosClass } from '../../../cluster/membership/file-system-config.generated.js';
import { settingsOf } from '../../../cluster/membership/settings.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { Started } from '../../maintenance/disks/remove.js';
import type { JobRecord } from '../../maintenance/jobs/jobs.generated.js';
import type { JobOptions } from '../../maintenance/jobs/jobs.js';
import { parseNodeList, printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import { formatDate } from '../table.js';

/** For a call that scans the metadata. */
export const SCAN_MS = 7 * 24 * 3_600_000;
/** Why the flags of jobs mean nothing to some long commands. */
export const ONLY_METADATA = 'the manager does it, in the metadata alone';

export interface JobFlags {
  readonly N?: string[];
  readonly qos?: QosClass;
  readonly a?: boolean;
}

/** One run of a command on one file system. */
export interface Invocation {
  readonly command: Command;
  readonly admin: AdminClient;
  readonly self: NodeId;
  readonly config: ClusterConfig;
  readonly fileSystem: FileSystemConfig;
}

export function addJobOptions(command: Command, effect = ''): Command {
  return command
    .option(
      '-N <nodes>',
      effect || 'the nodes that move the data (default: the setting defaultHelperNodes, or all)',
      parseNodeList,
    )
    .addOption(
      new Option('--qos <class>', effect || 'the QoS class of its I/O (default: maintenance)').choices([
        'maintenance',
        'other',
      ]),
    );
}

export async function invoke(command: Command, device: string): Promise<Invocation> {
  const admin = new AdminClient();
  const { self, config } = await admin.call('view', {});
  return { command, admin, self, config, fileSystem: fileSystemNamed(config, device) };
}

/** The file system, nodes and class of a request. */
export async function jobRequest(
  { admin, self, config, fileSystem }: Invocation,
  { N, qos: qosClass }: JobFlags,
): Promise<JobOptions & { fileSystem: string }> {
  const lists = N ?? [settingsOf(config).defaultHelperNodes].filter(Boolean);
  if (lists.length === 0 || lists.join() === 'all') return { fileSystem: fileSystem.name, qosClass };
  const mount = lists.join().split(',').includes('mount')
    ? await admin.call('mountingNodes', { fileSystem: fileSystem.name })
    : undefined;
  const nodes = resolveNodes(config, lists, { localhost: [self], mount });
  if (nodes.every(({ incarnation }) => incarnation === 0)) throw new Error(`no node among ${lists} is active`);
  return { fileSystem: fileSystem.name, nodes: nodes.map(({ id }) => id), qosClass };
}

/** For flags that only a job has a use for. */
export function noteUnused(command: Command, flags: object, names: readonly string[], reason: string): void {
  for (const name of names.filter((each) => each in flags)) {
    const option = command.options.find((each) => each.attributeName() === name);
    printNote(command, `${option?.long ?? option?.short} has no effect: ${reason}`);
  }
}

/** Shows a job's progress until it ends, and throws unless it succeeded. With `-a` it only says how to follow it. */
export async function follow(
  invocation: Invocation,
  { job: id, notes }: Started,
  { a }: JobFlags,
): Promise<JobRecord | undefined> {
  const { command, admin, fileSystem } = invocation;
  const hint = `\`shoal jobs ${fileSystem.name}\` shows it`;
  for (const note of notes) printNote(command, note);
  if (a) return void console.log(`Job ${id} runs in the background; ${hint}.`);
  const timeoutMs = 2 * settingsOf(invocation.config).callTimeoutMs + 30_000;
  for (let shown = { activity: '', percent: 0 }; ; ) {
    const job = await admin.call('watchJob', { fileSystem: fileSystem.name, id }, timeoutMs).catch((error) => {
      throw new Error(`${messageOf(error)}; job ${id} goes on without this command, and ${hint}`);
    });
    if (job.activity && job.activity !== shown.activity) console.log(`${job.activity} ...`);
    if (job.percent > shown.percent)
      console.log(`${`${job.percent}`.padStart(4)} % complete on ${formatDate(Date.now())}`);
    shown = job;
    if (job.state === 'running') continue;
    if (!job.spec.scrub) for (const note of job.notes) printNote(command, note);
    if (job.state === 'done') return job;
    const next = job.spec.removal ? '; the disks stay in the file system: run this again, or use mmchdisk resume' : '';
    throw new Error(
      job.state === 'failed' ? `job ${id} failed: ${job.failure}${next}` : `job ${id} was cancelled: ${job.failure}`,
    );
  }
}
