import { type Command, InvalidArgumentError } from 'commander';
import type { Settings } from '../../../cluster/membership/settings.js';
import { parseSettingValue } from '../../daemon/setting-rules.js';
import { addExample, parseDiskSize, parsePath } from '../arguments.js';

const MAX_NODES = 32;

interface UpOptions {
  readonly dir: string;
  readonly nodes?: number;
  readonly diskSize?: number;
  readonly set?: Partial<Settings>;
}

export function define(command: Command): void {
  addExample(command, 'shoal demo up --dir demo', 'shoal demo down --dir demo');
  addExample(command.command('up'), 'shoal demo up --dir demo --disk-size 1G --set pagepoolBytes=64M')
    .description('start the nodes that are not running, and wait until all have mounted fs0')
    .requiredOption('--dir <directory>', 'where the nodes keep their state, disks and mount points', parsePath)
    .option('--nodes <count>', 'nodes in a new demo (default: 3)', parseNodeCount)
    .option('--disk-size <size>', "size of each node's sparse disk image in a new demo (default: 4G)", parseDiskSize)
    .option('--set <name=value>', 'change a setting of the cluster; may be repeated', parseSetting)
    .action(async ({ dir, nodes, diskSize, set = {} }: UpOptions) => {
      const { demoUp } = await import('../../demo/up.js');
      const started = await demoUp({ directory: dir, nodes, diskBytes: diskSize, settings: set });
      for (const { name, mountPoint } of started) console.log(`${name} has mounted fs0 on ${mountPoint}`);
    });
  addExample(command.command('down'), 'shoal demo down --dir demo')
    .description('stop all nodes cleanly and keep the data')
    .requiredOption('--dir <directory>', 'as given to `demo up`', parsePath)
    .action(async ({ dir }: { dir: string }) => {
      const { demoDown } = await import('../../demo/down.js');
      console.log((await demoDown(dir)) ? `The demo is down. Its data stays in ${dir}` : `There is no demo in ${dir}`);
    });
}

function parseNodeCount(text: string): number {
  const count = /^\d+$/.test(text) ? Number(text) : 0;
  if (count < 1 || count > MAX_NODES) throw new InvalidArgumentError(`Give a number from 1 to ${MAX_NODES}.`);
  return count;
}

function parseSetting(text: string, earlier: Partial<Settings> = {}): Partial<Settings> {
  const [, name, written] = /^([^=]+)=(.+)$/.exec(text) ?? [];
  if (!name || !written) throw new InvalidArgumentError('Give NAME=VALUE.');
  return { ...earlier, ...parseSettingValue(name, written) };
}
