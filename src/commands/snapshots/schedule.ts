import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Schedule } from '../../metadata/catalog.generated.js';
import {
  nextDueSeconds,
  PERIODS,
  type ScheduleOfSpace,
  scheduledSnapshots,
  schedulesOf,
} from '../../metadata/schedule.js';
import { addExample, addListingOptions } from '../arguments.js';
import { filesetNamed, nameOfFileset, readSubject, type Subject } from '../filesets/named-filesets.js';
import { type Column, type Form, formatDate, formatListing } from '../table.js';

const SETTINGS = [...PERIODS, 'every', 'at'];
const NOUNS = { hourly: 'hours', daily: 'days', weekly: 'weeks', monthly: 'months' };

interface Options extends Form, Partial<Record<(typeof PERIODS)[number] | 'every' | 'at', number>> {
  readonly j?: string;
  readonly remove?: boolean;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal schedule fs0 -j projects --hourly 24 --daily 7 --weekly 4 --monthly 12',
    'shoal schedule fs0',
    'shoal schedule fs0 -j projects --remove',
  )
    .argument('<device>', 'the file system')
    .option('-j <fileset>', 'an independent fileset (default: the whole file system, or all schedules in a listing)')
    .addHelpText('after', '\nThe options replace the whole schedule. Without any, the schedules are listed.')
    .action(run);
  for (const period of PERIODS) {
    command.option(`--${period} <count>`, `keep the first snapshot of each of so many ${NOUNS[period]}`, parseCount);
  }
  command
    .option('--every <hours>', 'make --hourly count stretches of 2, 3, 4, 6, 8 or 12 hours', parseCount)
    .option('--at <HH:MM>', 'when days begin, in UTC (default: 00:00); weeks begin on Monday', parseMinutes)
    .addOption(new Option('--remove', 'end the schedule, and keep its snapshots').conflicts(SETTINGS));
  addListingOptions(command);
}

function parseCount(text: string): number {
  if (!/^\d{1,6}$/.test(text)) throw new InvalidArgumentError('Give a number.');
  return Number(text);
}

function parseMinutes(text: string): number {
  const [, hours, minutes] = /^([01]?\d|2[0-3]):([0-5]\d)$/.exec(text) ?? [];
  if (hours === undefined) throw new InvalidArgumentError('Give a time from 00:00 to 23:59.');
  return 60 * Number(hours) + Number(minutes);
}

async function run(device: string, options: Options): Promise<void> {
  const { j: fileset, remove, hourly = 0, daily = 0, weekly = 0, monthly = 0, every = 1, at = 0 } = options;
  let subject = await readSubject(device);
  const space = fileset === undefined ? undefined : filesetNamed(subject, fileset).id;
  if (remove || SETTINGS.some((flag) => flag in options)) {
    const schedule: Schedule = { hourly, daily, weekly, monthly, everyHours: every, offsetMinutes: at };
    await subject.admin.call('setSchedule', {
      fileSystem: subject.fileSystem,
      fileset,
      schedule: remove ? undefined : schedule,
    });
    if (remove && !options.Y && !options.json) return console.log('The schedule is removed. Its snapshots stay.');
    subject = await readSubject(device);
  }
  const rows = schedulesOf(subject.catalog).filter((row) => space === undefined || row.space === space);
  console.log(formatListing('schedule', options, columnsOf(subject), rows));
}

function columnsOf({ fileSystem, catalog }: Subject): Column<ScheduleOfSpace>[] {
  const counts = PERIODS.map(
    (period): Column<ScheduleOfSpace> => ({
      field: period,
      title: period.replace(/^./, (letter) => letter.toUpperCase()),
      value: ({ schedule }) => schedule[period],
    }),
  );
  return [
    { field: 'filesystemName', value: () => fileSystem },
    { field: 'fileset', value: ({ space }) => nameOfFileset(catalog, space) },
    { title: 'Fileset', value: ({ space }) => nameOfFileset(catalog, space) || '(global)' },
    ...counts,
    { field: 'everyHours', title: 'Every', value: ({ schedule }) => schedule.everyHours },
    {
      field: 'at',
      title: 'At (UTC)',
      value: ({ schedule }) => new Date(schedule.offsetMinutes * 60_000).toISOString().slice(11, 16),
    },
    { field: 'snapshots', title: 'Snapshots', value: ({ space }) => scheduledSnapshots(catalog, space).length },
    {
      field: 'last',
      title: 'Last',
      encoded: true,
      value: (row) => (row.lastSeconds ? formatDate(row.lastSeconds * 1000) : ''),
    },
    { field: 'next', title: 'Next', encoded: true, value: nextOf },
  ];
}

function nextOf(record: ScheduleOfSpace): string {
  const dueMs = nextDueSeconds(record, Date.now() / 1000) * 1000;
  return dueMs <= Date.now() ? 'due' : formatDate(dueMs);
}
