import type { Command } from 'commander';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { oneOf } from '../../stanzas/mistakes.js';
import { addExample } from '../arguments.js';

const ACTIONS = {
  suspend: ['all', 'is suspended: everything is committed, and reads and changes wait'],
  'suspend-write': ['writes', 'is suspended for writing: everything is committed, and changes wait'],
  resume: ['none', 'is resumed'],
} as const;
const INSTEAD = {
  exclude: 'after losing most nodes for good, run mmchnode --nonquorum -N LOST --force, then mmdeldisk -p',
  include: 'a disk that was given up comes back as a new one, with mmcrnsd -v no and mmadddisk',
  syncFSconfig: 'a file system belongs to one cluster; put its failure groups at different sites instead',
};
/** Beyond the waits for the nodes and for the manager, each of which ends at the call time-out. */
const MARGIN_MS = 60_000;

export function define(command: Command): void {
  addExample(command, 'shoal mmfsctl fs0 suspend-write', 'shoal mmfsctl fs0 resume')
    .argument('<device>', 'the file system')
    .argument('<action>', 'suspend (reads and changes wait), suspend-write (changes wait) or resume')
    // The actions that are refused have options of their own, which must not hide the advice.
    .allowUnknownOption()
    .allowExcessArguments()
    .action(run);
}

async function run(device: string, word: string, _options: object, { args }: Command): Promise<void> {
  for (const [name, advice] of Object.entries(INSTEAD)) {
    if (name.toLowerCase() === word.toLowerCase()) throw new Error(`there is no ${name} here: ${advice}`);
  }
  const action = oneOf('action', word, Object.keys(ACTIONS) as (keyof typeof ACTIONS)[]);
  if (args.length > 2) throw new Error(`${action} takes nothing more, but '${args[2]}' follows it`);
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const { name: fileSystem } = fileSystemNamed(config, device);
  const [suspension, outcome] = ACTIONS[action];
  await admin.call('setSuspension', { fileSystem, suspension }, 2 * settingsOf(config).callTimeoutMs + MARGIN_MS);
  console.log(`File system ${fileSystem} ${outcome}.`);
}
