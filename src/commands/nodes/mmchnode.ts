import { type Command, Option } from 'commander';
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import { nameOf } from '../../../cluster/membership/config-rules.js';
import type { LocalView } from '../../daemon/admin-calls.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type { NodeChange } from '../../roster/change-nodes.js';
import { at } from '../../stanzas/mistakes.js';
import { linesOf, readTextFile } from '../../stanzas/text-file.js';
import { addExample, parseNodeList, printNote } from '../arguments.js';
import { nodeWithId } from '../cluster-facts.js';
import { resolveNodes } from '../node-list.js';
import { type Attributes, addAttributeOptions, attributesOf, parseAttributes } from './node-attributes.js';
import { NODE_LIST_HELP, namedNodes } from './node-choice.js';

/** Beyond the daemon's own limits for shutting down, forcing and starting. */
const FORCE_MS = 900_000;

interface Options {
  readonly N?: string[];
  readonly specFile?: string;
  readonly force?: boolean;
  readonly abandon?: string[];
}

export function define(command: Command): void {
  addExample(
    command,
    'shoal mmchnode --quorum --manager -N node4,node5',
    'shoal mmchnode --daemon-interface 192.0.2.14 -N node4',
    'shoal mmchnode --nonquorum -N node2,node3 --force',
  )
    .usage('{change... -N nodes | -S file}')
    .option('-N <nodes>', NODE_LIST_HELP, parseNodeList)
    .addOption(new Option('-S, --spec-file <file>', 'a node and its changes on each line').conflicts(['N', 'force']));
  addAttributeOptions(command)
    .option('--force', 'with --nonquorum: the nodes are lost for good and took the quorum along; may lose data')
    .option('--abandon <devices>', 'with --force: go on even if no survivor has their metadata', parseNodeList)
    .action((options: Options) => run(command, options));
}

async function run(command: Command, { N, specFile, force, abandon }: Options): Promise<void> {
  const { attributes, notes } = attributesOf(command);
  const isEmpty = Object.keys(attributes).length === 0 && notes.length === 0;
  if (abandon && !force) throw new Error('--abandon goes with --force');
  if (force && (attributes.quorum !== false || Object.keys(attributes).length > 1)) {
    throw new Error('--force goes with --nonquorum, and with no other change');
  }
  if (specFile === undefined ? !N || isEmpty : !isEmpty) throw new Error('give either changes and -N, or -S');
  const admin = new AdminClient();
  const view = await admin.call('view', {});
  const nodes = N ? await namedNodes(admin, view, N) : [];
  if (force) await forceQuorum(command, admin, view, nodes, abandon ?? []);
  else {
    const changes = specFile === undefined ? changesFor(nodes, attributes) : readChanges(view, specFile, notes);
    notes.push(...(await applyChanges(admin, view, changes)));
    for (const id of new Set(changes.map(({ id }) => id))) console.log(`${nameOf(view.config, id)} was changed.`);
  }
  for (const note of new Set(notes)) printNote(command, note);
}

/** Addresses alone need no quorum, since they may be what brings it back. */
async function applyChanges(
  admin: AdminClient,
  { config }: LocalView,
  changes: readonly NodeChange[],
): Promise<string[]> {
  const addresses = changes.flatMap(({ id, host, port = nodeWithId(config, id)?.port, ...rest }) =>
    host && port !== undefined && Object.keys(rest).length === 0 ? { node: id, host, port } : [],
  );
  if (addresses.length === 0 || addresses.length < changes.length) return admin.call('changeNodes', { changes });
  const { committed } = await admin.call('setAddresses', { addresses });
  return committed ? [] : ['the addresses are in use now, and go on record as soon as there is quorum'];
}

function changesFor(nodes: readonly NodeConfig[], attributes: Attributes): NodeChange[] {
  if (nodes.length > 1 && (attributes.host || attributes.adminName)) {
    throw new Error('an interface belongs to one node: name only one, or use -S');
  }
  return Object.keys(attributes).length > 0 ? nodes.map(({ id }) => ({ ...attributes, id })) : [];
}

/** Adds to `notes`. */
function readChanges({ self, config }: LocalView, path: string, notes: string[]): NodeChange[] {
  const lines = [...linesOf(path, readTextFile(path))].filter(({ content }) => content.trim() !== '');
  if (lines.length === 0) throw new Error(`${path} names no node`);
  return lines.flatMap(({ where, content }) =>
    at(where, () => {
      const [name = '', ...words] = content.trim().split(/\s+/);
      const nodes = resolveNodes(config, [name], { localhost: [self] });
      if (words.length === 0) throw new Error(`no change follows ${name}`);
      const parsed = parseAttributes(words);
      notes.push(...parsed.notes);
      return changesFor(nodes, parsed.attributes);
    }),
  );
}

async function forceQuorum(
  command: Command,
  admin: AdminClient,
  { config }: LocalView,
  lost: readonly NodeConfig[],
  devices: readonly string[],
): Promise<void> {
  const order = { lost: lost.map(({ id }) => id), abandon: devices.map((name) => fileSystemNamed(config, name).name) };
  const { fileSystems, problems } = await admin.call('forceQuorum', order, FORCE_MS);
  const names = lost.map(({ name }) => name).join(',');
  console.log(`The cluster goes on without ${names}. Their keys no longer work; keep them switched off.`);
  for (const { name, fate, source } of fileSystems) {
    const meaning = {
      intact: 'kept its quorum, and has lost no commit.',
      forced: `goes on from the metadata on ${nameOf(config, source)}. What the lost nodes committed without it is gone.`,
      abandoned: `has no metadata left. Remove it with \`mmdelfs ${name} -p\`.`,
    };
    console.log(`${name} ${meaning[fate]}`);
  }
  console.log('Data whose only copies were on their disks cannot be read.');
  console.log(`Next: \`mmdeldisk -p\` for those disks, \`mmdelnode -N ${names}\`, and \`mmfsck\`.`);
  for (const problem of problems) printNote(command, problem);
}
