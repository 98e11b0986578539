import { type Command, Option } from 'commander';
import { UNLIMITED } from '../../client/qos/limits.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { addExample } from '../arguments.js';
import { parseLimits } from './qos-syntax.js';

const MIN_UNFORCED_IOPS = 100;

interface Options {
  readonly enable?: boolean;
  readonly disable?: boolean;
  readonly reset?: boolean;
  readonly force?: boolean;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchqos fs0 --enable pool=system,maintenance=300IOPS,other=unlimited',
    'shoal mmchqos fs0 --disable',
  )
    .argument('<device>', 'the file system')
    .argument(
      '[limits...]',
      'pool=NAME or pool=*, then maintenance= and other=: nIOPS for all nodes together, or unlimited',
    )
    .option('--enable', 'measure, and apply these limits along with the earlier ones')
    .addOption(
      new Option('--disable', 'stop measuring and limiting; the limits are remembered').conflicts([
        'enable',
        'reset',
        'force',
      ]),
    )
    .option('--reset', 'forget the earlier limits')
    .option('--force', `allow a limit below ${MIN_UNFORCED_IOPS} IOPS`)
    .action(run);
}

async function run(device: string, words: string[], options: Options): Promise<void> {
  const { enable = false, reset = false } = options;
  if (!enable && !options.disable) throw new Error('give --enable or --disable');
  if (!enable && words.length > 0) throw new Error('--disable takes no limits');
  const limits = parseLimits(words);
  const low = limits.find(({ iops }) => iops !== UNLIMITED && iops < MIN_UNFORCED_IOPS);
  if (low && !options.force) {
    throw new Error(
      `${low.iops} IOPS would all but stop class ${low.qosClass}: give ${MIN_UNFORCED_IOPS} or more, or --force`,
    );
  }
  const admin = new AdminClient();
  const { name: fileSystem } = fileSystemNamed((await admin.call('view', {})).config, device);
  await admin.call('setQos', { fileSystem, enable, reset, limits });
  console.log(`QoS is ${enable ? 'enabled' : 'disabled'} for ${fileSystem}.`);
}
