import type { Command } from 'commander';
import { DEFAULT_PORT } from '../../daemon/admin-calls.js';
import { readAssignments } from '../../daemon/setting-rules.js';
import type { ListedHost } from '../../join/gather.js';
import { waitForNodes } from '../../join/steps.js';
import { at } from '../../stanzas/mistakes.js';
import { splitDescriptor } from '../../stanzas/node-file.js';
import { linesOf, readTextFile } from '../../stanzas/text-file.js';
import { readCount } from '../../stanzas/values.js';
import { addExample, printNote } from '../arguments.js';
import { addNodeDescriptors, noteLicense, readHosts, VISITS_MS, waitingDaemon } from './waiting-hosts.js';

const EVERY_QUORUM_NODE = 'every quorum node keeps the configuration';
const NO_SHELL = 'daemons talk to each other directly';

/** The flags that have no meaning here, and why. */
const WITHOUT_EFFECT = [
  ['-p <node>', EVERY_QUORUM_NODE],
  ['-s <node>', EVERY_QUORUM_NODE],
  ['--ccr-enable', `${EVERY_QUORUM_NODE} anyway`],
  ['--ccr-disable', EVERY_QUORUM_NODE],
  ['-r <command>', NO_SHELL],
  ['-R <command>', NO_SHELL],
  ['--use-sudo-wrapper', NO_SHELL],
  ['--sudo-user <user>', NO_SHELL],
  ['-U <domain>', 'user ids are never mapped'],
] as const;

interface Options {
  readonly N: string;
  readonly C?: string;
  readonly A?: boolean;
  readonly c?: string;
  readonly p?: string;
  readonly s?: string;
  readonly port?: string;
  readonly profile?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mmcrcluster -N node1:quorum-manager,node2:quorum-manager,node3:quorum,node4 -C prod -A');
  addNodeDescriptors(command)
    .option('-C <name>', "the cluster's name (default: the first node's)")
    .option('-A', 'nodes start when their daemons do; that is the default, which `mmchconfig autoload=no` changes')
    .option('-c <file>', 'settings, as lines of a name and a value')
    .option('--port <port>', `of the nodes that name none, now and in mmaddnode (default: ${DEFAULT_PORT})`)
    .option('--profile <name>', "one of GPFS's own profiles has no effect; for settings of your own use -c");
  for (const [flags, reason] of WITHOUT_EFFECT) command.option(flags, `has no effect: ${reason}`);
  command.action((options: Options) => run(command, options));
}

async function run(command: Command, options: Options): Promise<void> {
  const port = options.port === undefined ? DEFAULT_PORT : readCount('--port', options.port, 1, 65_535);
  const hosts = readHosts(options.N, port);
  for (const server of [options.p, options.s]) if (server !== undefined) requireListed(hosts, server);
  const settings = [
    ...(options.c === undefined ? [] : readSettings(options.c)),
    ...(options.A ? [readAssignments('autoload=yes')] : []),
    ...(options.port ? [readAssignments(`tscTcpPort=${port}`)] : []),
  ];
  const notes = [...settings.flatMap((read) => read.notes), ...noteProfile(options.profile), ...ensureQuorum(hosts)];
  for (const [flags, reason] of WITHOUT_EFFECT) {
    const key = command.options.find((option) => option.flags === flags)?.attributeName() ?? '';
    if (command.getOptionValue(key) !== undefined) notes.push(`${flags.split(' ')[0]} has no effect: ${reason}`);
  }
  const admin = await waitingDaemon();
  const changes = settings.flatMap((read) => read.changes);
  await admin.call('createClusterOf', { name: options.C, hosts, changes }, VISITS_MS);
  const { config } = await admin.call('view', {});
  const names = config.nodes.map(({ name }) => name);
  await waitForNodes(admin, names);
  for (const note of notes) printNote(command, note);
  noteLicense(command);
  console.log(`Cluster ${config.name} is made, and its nodes are active: ${names.join(', ')}.`);
}

function requireListed(hosts: readonly ListedHost[], word: string): void {
  const wanted = splitDescriptor(word).host.toLowerCase();
  const names = hosts.flatMap(({ host, adminName = host }) => [host.toLowerCase(), adminName.toLowerCase()]);
  if (!names.some((name) => name === wanted || name.startsWith(`${wanted}.`))) {
    throw new Error(`${word} is not among the nodes`);
  }
}

function readSettings(path: string): ReturnType<typeof readAssignments>[] {
  const lines = [...linesOf(path, readTextFile(path))].filter(({ content }) => content.trim() !== '');
  return lines.map(({ where, content }) =>
    at(where, () => readAssignments(content.trim().replace(/\s*=\s*|\s+/, '='))),
  );
}

function noteProfile(profile: string | undefined): string[] {
  if (profile === undefined) return [];
  if (/^gpfs\w*$/i.test(profile))
    return [`--profile ${profile} has no effect: it tunes parts of GPFS that are not here`];
  throw new Error(`profiles are not read: put the settings of ${profile} in a file for -c`);
}

function ensureQuorum(hosts: readonly ListedHost[]): string[] {
  if (hosts.some(({ quorum }) => quorum)) return [];
  const chosen = hosts.slice(0, hosts.length < 3 ? 1 : 3);
  for (const host of chosen) host.quorum = true;
  return [`no node is designated quorum, so these are: ${chosen.map(({ host }) => host).join(', ')}`];
}
