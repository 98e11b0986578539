import { type Command, InvalidArgumentError, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { JobRecord } from '../../maintenance/jobs/jobs.generated.js';
import { addExample, addListingOptions } from '../arguments.js';
import { type Column, type Form, formatDate, formatListing } from '../table.js';

const MANAGER_WAIT_MS = 10_000;

type Row = JobRecord & { readonly fileSystem: string };

const COLUMNS: Column<Row>[] = [
  { field: 'deviceName', title: 'File system', value: ({ fileSystem }) => fileSystem },
  { field: 'jobId', title: 'Job', value: ({ id }) => id },
  { field: 'title', title: 'Work', value: ({ spec }) => spec.title },
  { field: 'state', title: 'State', value: ({ state }) => state },
  { field: 'percentComplete', title: '%', value: ({ percent }) => percent },
  { field: 'changedExtents', value: ({ changed }) => changed },
  { field: 'qosClass', value: ({ spec }) => spec.qosClass },
  { field: 'started', title: 'Started', encoded: true, value: ({ startedMs }) => formatDate(startedMs) },
  { field: 'ended', encoded: true, value: ({ endedMs }) => (endedMs ? formatDate(endedMs) : '') },
  {
    field: 'remarks',
    title: 'Remarks',
    value: (job) => [job.activity, job.failure, ...job.notes].filter(Boolean).join('; '),
  },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal jobs', 'shoal jobs fs0 --cancel 3'))
    .argument('[device]', 'the file system (default: all)')
    .addOption(
      new Option('--cancel <job>', 'end this job; what it has moved stays moved')
        .argParser(parseId)
        .conflicts(['Y', 'json']),
    )
    .action(run);
}

function parseId(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("Give a job's number.");
  return Number(text);
}

async function run(device: string | undefined, { cancel, ...form }: Form & { cancel?: number }): Promise<void> {
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const names = (device === undefined ? config.fileSystems : [fileSystemNamed(config, device)]).map(({ name }) => name);
  if (cancel !== undefined) {
    const [fileSystem, other] = names;
    if (fileSystem === undefined || other) throw new Error('name the file system of the job');
    const { state } = await admin.call('cancelJob', { fileSystem, id: cancel });
    if (state !== 'cancelled') throw new Error(`job ${cancel} has ended already: ${state}`);
    return console.log(`Job ${cancel} is cancelled.`);
  }
  const rowsOf = async (fileSystem: string): Promise<Row[]> =>
    (await admin.call('listJobs', { fileSystem, timeoutMs: MANAGER_WAIT_MS })).map((job) => ({ ...job, fileSystem }));
  console.log(formatListing('jobs', form, COLUMNS, (await Promise.all(names.map(rowsOf))).flat()));
}
