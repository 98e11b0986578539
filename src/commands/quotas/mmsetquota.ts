import { type Command, Option } from 'commander';
import type { LimitChanges } from '../../manager/quota/quota-protocol.generated.js';
import { at, quoted } from '../../stanzas/mistakes.js';
import { type QuotaOrder, readNames, readQuotaKind, readQuotaList } from '../../stanzas/quota-list.js';
import { readBlockLimit, readFileLimit, readGrace } from '../../stanzas/quota-values.js';
import { addExample, printNote } from '../arguments.js';
import { Devices, splitPlace } from './devices.js';
import { idReader } from './owners.js';

interface Options {
  readonly user?: string[];
  readonly group?: string[];
  readonly default?: string;
  readonly grace?: string;
  readonly block?: string;
  readonly files?: string;
  readonly F?: string;
}

const collect = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmsetquota fs0:projects --block 10M:20M --files 100:200',
    'shoal mmsetquota fs0 --user wren,1502 --block 50G:60G',
    'shoal mmsetquota fs0 --default user --files 0:100K',
    'shoal mmsetquota fs0 --grace group --block 3days',
    'shoal mmsetquota -F quotas.stanza',
  )
    .argument(
      '[device]',
      'DEVICE, or DEVICE:FILESET; with none of the next four options, the quota of that fileset is set',
    )
    .option('--user <names>', 'set the limits of these users: names or numbers, separated by commas', collect)
    .option('--group <names>', 'set the limits of these groups', collect)
    .addOption(
      new Option(
        '--default <user|group|fileset>',
        'set and apply the limits of those who have none of their own',
      ).conflicts(['user', 'group', 'grace']),
    )
    .addOption(
      new Option('--grace <user|group|fileset>', 'set how long a soft limit may be exceeded').conflicts([
        'user',
        'group',
      ]),
    )
    .option('--block <soft[:hard]>', 'bytes, such as 10G:12G, where 0 is no limit; with --grace a time, such as 7days')
    .option('--files <soft[:hard]>', 'files and directories, such as 100K:200K; with --grace a time')
    .addOption(
      new Option('-F <file>', 'a file of %quota stanzas').conflicts([
        'user',
        'group',
        'default',
        'grace',
        'block',
        'files',
      ]),
    )
    .addHelpText('after', '\nWhat is not given stays as it is.')
    .action(run);
}

async function run(place: string | undefined, options: Options, command: Command): Promise<void> {
  if ((place === undefined) === (options.F === undefined)) throw new Error('give either a file system or -F FILE');
  const orders = options.F === undefined ? ordersOf(place as string, options) : readQuotaList(options.F);
  const namesOf = (kind: string): string[] =>
    orders.flatMap((order) => (order.kind === kind && 'names' in order.change ? order.change.names : []));
  const idOf = { user: idReader('user', namesOf('user')), group: idReader('group', namesOf('group')) };
  const devices = await Devices.connect();
  const notes = new Set<string>();
  for (const { where, kind, change, ...named } of orders) {
    try {
      const device = await devices.named(named.device);
      const fileset = named.fileset === undefined ? undefined : device.filesetNamed(named.fileset);
      const target = { where, kind, fileset };
      device.checkScope(kind, fileset);
      if ('grace' in change) device.policyEdits.push({ ...target, ...change.grace });
      else if ('defaults' in change)
        device.policyEdits.push({ ...target, defaults: change.defaults, defaultsOn: true });
      else {
        const ids = change.names.map((name) => (kind === 'fileset' ? device.filesetNamed(name) : idOf[kind](name)));
        for (const id of ids) device.limitsEdits.push({ ...target, id, changes: change.limits });
      }
      if (!device.policy(kind).enforced) notes.add(`${kind} quotas of ${device.name} are not enforced until mmquotaon`);
    } catch (error) {
      throw where ? new Error(`${where}: ${(error as Error).message}`) : error;
    }
  }
  await devices.save();
  for (const note of notes) printNote(command, note);
}

function ordersOf(place: string, options: Options): QuotaOrder[] {
  const { block, files, grace } = options;
  const { device, fileset } = splitPlace(place);
  if (block === undefined && files === undefined) throw new Error('give --block, --files or both');
  if (grace !== undefined) {
    const read = (flag: string, text: string | undefined): number | undefined =>
      text === undefined ? undefined : at(flag, () => readGrace(text));
    const periods = { bytesGraceSeconds: read('--block', block), inodesGraceSeconds: read('--files', files) };
    return [{ device, fileset, kind: at('--grace', () => readQuotaKind(grace)), change: { grace: periods } }];
  }
  const [softBytes, hardBytes] = at('--block', () => readPair(block, readBlockLimit));
  const [softInodes, hardInodes] = at('--files', () => readPair(files, readFileLimit));
  const limits: LimitChanges = { softBytes, hardBytes, softInodes, hardInodes };
  if (options.default !== undefined) {
    const kind = at('--default', () => readQuotaKind(options.default as string));
    return [{ device, fileset, kind, change: { defaults: limits } }];
  }
  const orders = (['user', 'group'] as const).flatMap((kind) =>
    (options[kind] ?? []).map((list) => ({ device, fileset, kind, change: { names: readNames(list), limits } })),
  );
  if (orders.length > 0) return orders;
  if (fileset === undefined)
    throw new Error(`name a fileset, as in ${device}:NAME, or give --user, --group or --default`);
  return [{ device, fileset: undefined, kind: 'fileset', change: { names: [fileset], limits } }];
}

function readPair(text: string | undefined, read: (text: string) => number): (number | undefined)[] {
  if (text === undefined) return [];
  const parts = text.split(':');
  if (parts.length > 2 || parts.join('') === '') throw new Error(`${quoted(text)} is not SOFT or SOFT:HARD`);
  return parts.map((part) => (part === '' ? undefined : read(part)));
}
