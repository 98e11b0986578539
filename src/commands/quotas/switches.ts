/** mmquotaon, mmquotaoff, mmdefquotaon and mmdefquotaoff. */
import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import type { CommandModule } from '../command-group.js';
import { printable } from '../text.js';
import { Devices } from './devices.js';
import { flaggedKinds, KINDS, type KindFlags } from './owners.js';

interface Options extends KindFlags {
  readonly a?: boolean;
  readonly v?: boolean;
}

type Setting = 'enforced' | 'defaultsOn';

export const mmquotaon = switchOf('enforced', true);
export const mmquotaoff = switchOf('enforced', false);
export const mmdefquotaon = switchOf('defaultsOn', true);
export const mmdefquotaoff = switchOf('defaultsOn', false);

function switchOf(setting: Setting, isOn: boolean): CommandModule {
  const define = (command: Command): void => {
    addExample(command, `shoal ${command.name()} fs0`, `shoal ${command.name()} -u -g -v -a`)
      .argument(
        '[devices...]',
        setting === 'enforced' ? 'the file systems' : 'DEVICE, or with per-fileset quotas DEVICE:FILESET',
      )
      .option('-a', 'all file systems that have quotas')
      .option('-u', 'of users')
      .option('-g', 'of groups')
      .option('-j', 'of filesets; without -u, -g or -j, of all')
      .option('-v', 'say what was switched')
      .action((words: string[], options: Options) => run(words, options, setting, isOn));
    if (setting === 'defaultsOn') command.option('-d', 'also for those who own files already; that is always so');
    else command.addHelpText('after', '\nUsage is counted either way.');
  };
  return { define };
}

async function run(words: string[], options: Options, setting: Setting, isOn: boolean): Promise<void> {
  const devices = await Devices.connect();
  const flagged = flaggedKinds(options);
  const lines: string[] = [];
  for (const { device, fileset } of await devices.placesOrAll(words, options.a)) {
    if (fileset !== undefined && setting === 'enforced')
      throw new Error('quotas are enforced in all filesets or in none');
    for (const kind of flagged.length > 0
      ? flagged
      : KINDS.filter((each) => each !== 'fileset' || fileset === undefined)) {
      device.checkScope(kind, fileset);
      device.policyEdits.push({ kind, fileset, [setting]: isOn });
      lines.push(
        `${device.label(fileset)}: ${setting === 'enforced' ? '' : 'default '}${kind} quotas are ${isOn ? 'on' : 'off'}`,
      );
    }
  }
  await devices.save();
  if (options.v) for (const line of lines) console.log(printable(line));
}
