import { type Command, Option } from 'commander';
import type { LimitChanges, PolicyEdit, QuotaKind } from '../../manager/quota/quota-protocol.generated.js';
import { DEFAULT_GRACE_SECONDS } from '../../metadata/quota.js';
import { quoted } from '../../stanzas/mistakes.js';
import { formatGrace, readGrace } from '../../stanzas/quota-values.js';
import { addExample } from '../arguments.js';
import { Devices, type Place } from './devices.js';
import { editForm, type Field, type FormLine, LIMITS_ADVICE, limitLines } from './editor.js';
import { idOf, type KindFlags, oneKind, TYPES } from './owners.js';

interface Options extends KindFlags {
  readonly p?: string;
  readonly d?: boolean;
  readonly t?: boolean;
  readonly reset?: boolean;
}

/** One quota. */
interface Target extends Place {
  readonly id: number;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmedquota -j fs0:projects',
    'shoal mmedquota -u -p wren fs0:robin fs0:1503',
    'shoal mmedquota -d -u robin',
    'shoal mmedquota -t -g',
  )
    .argument('[names...]', '[DEVICE:[FILESET:]]NAME of users or groups, or DEVICE:FILESET; with -t, DEVICE[:FILESET]')
    .option('-u', 'of users')
    .option('-g', 'of groups')
    .option('-j', 'of filesets')
    .addOption(
      new Option('-p <prototype>', 'copy the limits of [FILESET:]NAME, or of this fileset').conflicts(['d', 't']),
    )
    .addOption(new Option('-d', 'delete their own limits, so that the defaults apply').conflicts('t'))
    .option('-t', 'edit the grace periods')
    .option('--reset', 'with -t: set them to 7 days')
    .addHelpText(
      'after',
      '\nWithout -p, -d or --reset it runs $EDITOR. Without a device, all that have quotas are meant.',
    )
    .action(run);
}

async function run(words: string[], options: Options): Promise<void> {
  const kind = oneKind(options);
  if (options.reset && !options.t) throw new Error('--reset needs -t');
  if (words.length === 0 && !options.t) throw new Error(`name a ${kind}`);
  const devices = await Devices.connect();
  if (options.t) editGrace(kind, await devices.places(words), options.reset ?? false);
  else {
    const named = new Map<string, Target[]>();
    for (const word of words) named.set(word, await targetsOf(devices, kind, word));
    for (const [word, targets] of named) {
      if (options.p !== undefined) for (const target of targets) await copyLimits(kind, options.p, target);
      else if (options.d) for (const { device, fileset, id } of targets) device.limitsEdits.push({ kind, fileset, id });
      else await editLimits(kind, word, targets);
    }
  }
  await devices.save();
}

async function targetsOf(devices: Devices, kind: QuotaKind, word: string): Promise<Target[]> {
  if (kind === 'fileset') {
    const { device, fileset } = word.includes(':') ? await devices.place(word) : {};
    if (!device || fileset === undefined) throw new Error(`${quoted(word)} is not DEVICE:FILESET`);
    return [{ device, id: fileset }];
  }
  const colon = word.lastIndexOf(':');
  const id = idOf(kind, word.slice(colon + 1));
  if (id === 0) throw new Error(`${kind} root cannot have limits`);
  return (await devices.places(colon < 0 ? [] : [word.slice(0, colon)])).flatMap(({ device, fileset }) => {
    device.checkScope(kind, fileset);
    const filesets = device.perFileset && fileset === undefined ? device.filesets.map((each) => each.id) : [fileset];
    return filesets.map((each) => ({ device, fileset: each, id }));
  });
}

async function copyLimits(kind: QuotaKind, prototype: string, { device, fileset, id }: Target): Promise<void> {
  const colon = kind === 'fileset' ? -1 : prototype.lastIndexOf(':');
  const from = colon < 0 ? fileset : device.filesetNamed(prototype.slice(0, colon));
  const source = kind === 'fileset' ? device.filesetNamed(prototype) : idOf(kind, prototype.slice(colon + 1));
  device.checkScope(kind, from);
  for (const { bytes, inodes } of await device.list(kind, from, source)) {
    const changes = { softBytes: bytes.soft, hardBytes: bytes.hard, softInodes: inodes.soft, hardInodes: inodes.hard };
    device.limitsEdits.push({ kind, fileset, id, changes });
  }
}

async function editLimits(kind: QuotaKind, word: string, targets: readonly Target[]): Promise<void> {
  const lines: FormLine[] = [];
  const edits = targets.map((target) => ({ ...target, changes: {} as LimitChanges }));
  for (const { device, fileset, id, changes } of edits) {
    for (const row of await device.list(kind, fileset, id)) {
      lines.push(
        ...limitLines(device.label(fileset), row, { bytes: row.bytes.used, inodes: row.inodes.used }, changes),
      );
    }
  }
  editForm([`Limits of ${TYPES[kind]} ${word}`, LIMITS_ADVICE], lines);
  for (const { device, fileset, id, changes } of edits) {
    if (Object.keys(changes).length > 0)
      device.limitsEdits.push({ kind, fileset, id, changes, where: device.label(fileset) });
  }
}

function editGrace(kind: QuotaKind, places: readonly Place[], reset: boolean): void {
  const lines = places.map(({ device, fileset }): FormLine => {
    device.checkScope(kind, fileset);
    const field = (key: keyof PolicyEdit & `${string}GraceSeconds`): Field => ({
      shown: formatGrace(device.policy(kind, fileset)[key]),
      read: readGrace,
      set: (seconds) => device.policyEdits.push({ kind, fileset, [key]: seconds }),
    });
    const [blocks, files] = [field('bytesGraceSeconds'), field('inodesGraceSeconds')];
    if (reset) for (const { set } of [blocks, files]) set(DEFAULT_GRACE_SECONDS);
    return [`${device.label(fileset)}: block grace period: `, blocks, ', file grace period: ', files];
  });
  if (!reset)
    editForm([`Grace periods of ${TYPES[kind]} quotas`, 'Times are in days, hours, minutes or seconds.'], lines);
}
