import type { Command } from 'commander';
import type { LimitChanges } from '../../manager/quota/quota-protocol.generated.js';
import { addExample } from '../arguments.js';
import { Devices } from './devices.js';
import { editForm, LIMITS_ADVICE, limitLines } from './editor.js';
import { type KindFlags, oneKind, TYPES } from './owners.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmdefedquota -u fs0', 'shoal mmdefedquota -g fs0:projects')
    .argument('<device>', 'DEVICE, or with per-fileset quotas DEVICE:FILESET')
    .option('-u', 'of users')
    .option('-g', 'of groups')
    .option('-j', 'of filesets')
    .addHelpText('after', '\nIt runs $EDITOR. Defaults that were changed apply at once.')
    .action(run);
}

async function run(word: string, flags: KindFlags): Promise<void> {
  const kind = oneKind(flags);
  const devices = await Devices.connect();
  const { device, fileset } = await devices.place(word);
  device.checkScope(kind, fileset);
  const defaults: LimitChanges = {};
  const lines = limitLines(device.label(fileset), device.policy(kind, fileset).defaults, undefined, defaults);
  editForm([`Default limits of ${TYPES[kind]} quotas`, LIMITS_ADVICE], lines);
  if (Object.keys(defaults).length > 0) device.policyEdits.push({ kind, fileset, defaults, defaultsOn: true });
  await devices.save();
}
