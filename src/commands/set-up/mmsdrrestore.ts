import { type Command, Option } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { type Address, DEFAULT_PORT } from '../../daemon/admin-calls.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import { waitForNodes } from '../../join/steps.js';
import { splitDescriptor } from '../../stanzas/node-file.js';
import { readCount } from '../../stanzas/values.js';
import { addExample, parseAddress, parseNodeList, parsePath, printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import { VISITS_MS, waitingDaemon } from './waiting-hosts.js';

interface Options {
  readonly p?: string;
  readonly F?: string;
  readonly R?: string;
  readonly N?: string[];
  readonly a?: boolean;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmsdrrestore -p node1', 'shoal mmsdrrestore -N node3')
    .option('-p <node>', 'on the node that lost its state: a member to ask, as Host[@Port]')
    .option('-F <file>', "there too: a copy of any member's state.json, which names the members to ask", parsePath)
    .option('-N <nodes>', 'on a member: the nodes to restore', parseNodeList)
    .addOption(new Option('-a', 'on a member: every node that needs it').conflicts('N'))
    .option('-R <command>', 'has no effect: daemons talk to each other directly')
    .action((options: Options) => run(command, options));
}

async function run(command: Command, { p, F, R, N, a }: Options): Promise<void> {
  const admin = await waitingDaemon();
  const isLost = (await admin.call('identity', {})).clusterId === undefined;
  if (isLost) await restoreSelf(command, admin, p, F);
  else if (p ?? F) printNote(command, `${p ? '-p' : '-F'} has no effect: this node has the cluster's configuration`);
  if (R) printNote(command, '-R has no effect: daemons talk to each other directly');
  const { self, config } = await admin.call('view', {});
  const chosen = resolveNodes(config, a ? ['all'] : (N ?? ['localhost']), { localhost: [self] });
  const others = await admin.call('restoreOthers', { nodes: chosen.map(({ id }) => id) }, VISITS_MS);
  const restored = config.nodes.filter(({ id }) => others.includes(id) || (isLost && id === self));
  const names = restored.map(({ name }) => name);
  if (names.length > 0) {
    await waitForNodes(admin, names);
    // That mounts what is to be mounted.
    for (const problem of await admin.call('setRunning', { running: true, nodes: names })) printNote(command, problem);
  }
  for (const { id, name } of restored) {
    console.log(`${name} is restored as node ${id}.`);
    noteSoleCopies(command, config, id);
  }
  for (const node of chosen) if (!restored.includes(node)) console.log(`${node.name} has its state and needs nothing.`);
}

async function restoreSelf(command: Command, admin: AdminClient, p?: string, file?: string): Promise<void> {
  if (p === undefined && file === undefined) {
    throw new Error('this node belongs to no cluster: name a member with -p, or a copy of a state.json with -F');
  }
  if (p !== undefined && file !== undefined) printNote(command, `-F has no effect: ${p} has the newest configuration`);
  await admin.call('restoreSelf', p === undefined ? { file } : { member: readMember(p) }, VISITS_MS);
}

function readMember(text: string): Address {
  if (/^[^@]+:\d+$/.test(text)) return parseAddress(text);
  const { host, port } = splitDescriptor(text);
  return { host, port: port === undefined ? DEFAULT_PORT : readCount('port', port, 1, 65_535) };
}

function noteSoleCopies(command: Command, config: ClusterConfig, node: number): void {
  for (const { name, members } of config.fileSystems) {
    if (members.some((member) => member !== node)) continue;
    printNote(command, `no other node has the metadata of ${name}, which is lost unless stores/ has survived`);
  }
}
