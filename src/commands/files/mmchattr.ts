import { type Command, InvalidArgumentError } from 'commander';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { MAX_COPIES } from '../../../cluster/space/pools.js';
import type { Time } from '../../../fuse/file-system.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { oneOf } from '../../stanzas/mistakes.js';
import { addExample, printNote } from '../arguments.js';
import { FILE_CALL_MS, forEachFile, restripe } from './named-files.js';

interface Options {
  readonly r?: number;
  readonly R?: number;
  readonly m?: number;
  readonly M?: number;
  readonly P?: string;
  readonly I: string;
  readonly l?: boolean;
  readonly immutable?: boolean;
  readonly appendonly?: boolean;
  readonly expirationTime?: Time;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchattr -r 3 /shoal/fs0/results.dat',
    'shoal mmchattr -P slow -I defer /shoal/fs0/old.tar',
    'shoal mmchattr -i yes -E 2035-01-01@00:00:00 /shoal/fs0/archive/ledger',
  )
    .argument('<files...>', 'files in a mount of this node, or directories for -i, -a and -E; they may be in use')
    .option('-r <copies>', 'the copies of their data', parseCopies)
    .option('-P <pool>', 'the storage pool of their data')
    .option('-I <when>', 'yes: move the data now; defer: leave that to mmrestripefile or mmrestripefs', 'yes')
    .option('-i, --immutable <yes|no>', 'whether they are immutable', parseYesOrNo)
    .option('-a, --appendonly <yes|no>', 'whether they can only be appended to', parseYesOrNo)
    .option(
      '-E, --expiration-time <time>',
      'YYYY-MM-DD[@hh:mm[:ss]] in local time; it is their access time',
      parseExpiry,
    )
    .option('-R <copies>', "checked only: the most data copies are the file system's", parseCopies)
    .option('-m <copies>', 'checked only: every member of the metadata group has all metadata', parseCopies)
    .option('-M <copies>', 'checked only, as -m', parseCopies)
    .option('-l', 'do not follow a symbolic link')
    .action(run);
}

function parseCopies(text: string): number {
  if (!/^[1-9]$/.test(text) || Number(text) > MAX_COPIES) throw new InvalidArgumentError(`Give 1 to ${MAX_COPIES}.`);
  return Number(text);
}

function parseYesOrNo(text: string): boolean {
  return oneOf('value', text, ['yes', 'no']) === 'yes';
}

function parseExpiry(text: string): Time {
  const match = /^(\d{4})-(\d\d?)-(\d\d?)(?:[@T ](\d\d?):(\d\d)(?::(\d\d))?)?$/.exec(text);
  if (!match) throw new InvalidArgumentError('Give YYYY-MM-DD or YYYY-MM-DD@hh:mm:ss.');
  const fields = match.slice(1).map((field) => Number(field ?? 0));
  const [year = 0, month = 0, day = 0, hours = 0, minutes = 0, seconds = 0] = fields;
  const date = new Date(year, month - 1, day, hours, minutes, seconds);
  const found = [
    date.getFullYear(),
    date.getMonth() + 1,
    date.getDate(),
    date.getHours(),
    date.getMinutes(),
    date.getSeconds(),
  ];
  if (`${found}` !== `${fields}`) throw new InvalidArgumentError('There is no such date and time here.');
  return { seconds: date.getTime() / 1000, nanos: 0 };
}

async function run(names: string[], options: Options): Promise<void> {
  const { r: copies, P: pool, R, m, M } = options;
  const protection = { immutable: options.immutable, appendOnly: options.appendonly, expiry: options.expirationTime };
  const protects = Object.values(protection).some((value) => value !== undefined);
  const now = oneOf('value of -I', options.I, ['yes', 'defer']) === 'yes';
  if (!protects && [copies, pool, R, m, M].every((value) => value === undefined))
    throw new Error('give -r, -P, -i, -a or -E: what is to change?');
  if (copies && R && copies > R) throw new Error(`-r ${copies} is above -R ${R}`);
  if (m && M && m > M) throw new Error(`-m ${m} is above -M ${M}`);
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const notes = new Set<string>();
  await forEachFile(admin, { command: 'mmchattr', followLinks: !options.l }, names, async (file) => {
    const found = checkFixedCopies(fileSystemNamed(config, file.fileSystem), options);
    const places = copies !== undefined || pool !== undefined;
    // The flags go last, since they may be for ever. Trying them first keeps a refusal from changing anything.
    if (protects && places)
      await admin.call('changeProtection', { ...file, ...protection, checkOnly: true }, FILE_CALL_MS);
    if (places) await admin.call('changePlacement', { ...file, pool, copies, checkRoom: now }, FILE_CALL_MS);
    if (protects) await admin.call('changeProtection', { ...file, ...protection }, FILE_CALL_MS);
    if (places && now) await restripe(admin, file, copies === undefined ? 'pool' : 'placement');
    for (const note of found) notes.add(note);
  });
  for (const note of notes) printNote('mmchattr', note);
}

/** Asking for more than there is would mislead. Returns the notes on what is merely without effect. */
function checkFixedCopies({ name, members, maxDataCopies }: FileSystemConfig, { R, m, M }: Options): string[] {
  const metadata = `all metadata of ${name} has ${members.length} ${members.length === 1 ? 'copy' : 'copies'}`;
  if (m && m > members.length) throw new Error(`${metadata}; more take metadata disks in more failure groups`);
  if (R && R > maxDataCopies) throw new Error(`no file of ${name} may have more than ${maxDataCopies} data copies`);
  return [
    ...(m || M ? [`-m and -M have no effect: ${metadata}`] : []),
    ...(R ? [`-R has no effect: any file of ${name} may have up to ${maxDataCopies} data copies`] : []),
  ];
}
