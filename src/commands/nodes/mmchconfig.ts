import { type Command, Option } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { readAssignments, type SettingChange } from '../../daemon/setting-rules.js';
import { namesFile, splitList } from '../../stanzas/node-file.js';
import { addExample, parseNodeList, printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import { namedNodes } from './node-choice.js';

interface Options {
  readonly N?: string[];
  readonly I?: boolean;
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchconfig pagepool=1G,readReplicaPolicy=local',
    'shoal mmchconfig maxFilesToCache=100000 -N node2,node3 -i',
    'shoal mmchconfig pagepool=DEFAULT',
  )
    .argument('<name=value...>', "separated by commas; DEFAULT restores the default, DELETE drops a node's own value")
    .option('-N <nodes>', 'only for these nodes: names, numbers, classes or a file (default: all)', parseNodeList)
    .addOption(new Option('-i', 'at once and for good, as without it').conflicts('I'))
    .option('-I', 'at once, but on each node only until it next joins the cluster')
    .action(async (words: string[], { N, I }: Options) => {
      const { changes, notes } = readAssignments(words.map((word) => word.replace(/,$/, '')).join(','));
      const admin = new AdminClient();
      const view = await admin.call('view', {});
      const named = N && (await namedNodes(admin, view, N));
      const nodes = N?.some((word) => word.toLowerCase() === 'all') ? undefined : named?.map(({ id }) => id);
      const checked = changes.map((change) => withKnownHelpers(view.config, change));
      await admin.call('changeConfig', { changes: checked, nodes, transient: I });
      for (const note of notes) printNote(command, note);
    });
}

/** Classes stay as they are, so that they follow the cluster. A file is read now, since other nodes lack it. */
function withKnownHelpers(config: ClusterConfig, change: SettingChange): SettingChange {
  if (change.name !== 'defaultHelperNodes' || /^(default|delete)$/i.test(change.text)) return change;
  const words = splitList(change.text).flatMap((word) => {
    const names = resolveNodes(config, [word]).map(({ name }) => name);
    return /^(all|\w+nodes)$/i.test(word) && !namesFile(word) ? word : names;
  });
  return { ...change, text: words.join(',') };
}
