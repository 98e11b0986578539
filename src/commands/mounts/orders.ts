/** What the commands that mount and unmount share. */
import { resolve } from 'node:path';
import type { Command } from 'commander';
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { AdminClient } from '../../daemon/admin-client.js';
import type { MountOrder, OrderOutcome } from '../../daemon/mount-orders.js';
import { printNote } from '../arguments.js';
import { resolveNodes } from '../node-list.js';
import type { NodeChoice } from '../nodes/node-choice.js';

export const NO_REMOTE_NOTE = 'there are no remote clusters, so all_remote names nothing';

/** `-o`, which may be repeated. */
export function addOptionList(command: Command, more = ''): Command {
  const known = 'ro, rw, remount, nosuid, nodev, noexec, noatime, nodiratime, sync, dirsync, driver=fuse-native';
  const append = (list: string, earlier?: string): string => (earlier ? `${earlier},${list}` : list);
  return command.option('-o <options>', `separated by commas: ${known}${more}`, append);
}

export function meansAll(word: string): boolean {
  return word === 'all' || word === 'all_local';
}

/** As a `MountOrder` takes it. */
export function targetOf(word: string): string | undefined {
  if (meansAll(word)) return undefined;
  return word.includes('/') ? resolve(word) : word;
}

/** Whether the clusters of `-C` include this one, which is the only one. */
export function includesOwnCluster(config: ClusterConfig, list = 'all'): boolean {
  const names = list.split(',').filter((name) => name !== 'all_remote');
  const unknown = names.find((name) => !['all', '.', config.name].includes(name));
  if (unknown !== undefined) throw new Error(`there is no cluster ${unknown}: this one is ${config.name}`);
  return names.length > 0;
}

/** Prints the nodes' notes, and throws their problems. */
export async function giveOrder(
  command: Command,
  admin: AdminClient,
  { a, N }: NodeChoice,
  order: MountOrder,
): Promise<void> {
  const { self, config } = await admin.call('view', {});
  const asksForMounting = N?.some((word) => word.toLowerCase() === 'mount');
  const live = { localhost: [self], mount: asksForMounting ? await nodesWithMount(admin, config, order) : undefined };
  const nodes = N ? resolveNodes(config, N, live) : config.nodes.filter(({ id }) => a || id === self);
  const outcomes = await admin.call('orderMounts', { nodes: nodes.map(({ id }) => id), order });
  const linesOf = (kind: keyof OrderOutcome): string[] =>
    [...new Set(outcomes.flatMap((outcome) => outcome[kind]))].map((text) => {
      const names = nodes.filter((_, at) => outcomes[at]?.[kind].includes(text)).map(({ name }) => name);
      return a || N ? `${names.join(', ')}: ${text}` : text;
    });
  for (const note of linesOf('notes')) printNote(command, note);
  const problems = linesOf('problems');
  if (problems.length > 0) throw new Error(problems.join('; '));
}

async function nodesWithMount(admin: AdminClient, config: ClusterConfig, { target }: MountOrder): Promise<number[]> {
  const named = config.fileSystems.find(({ name }) => name === target || `/dev/${name}` === target);
  return (await admin.call('mountCensus', {}))
    .filter(({ answer }) =>
      answer?.mounts.some(
        ({ fileSystemId, mountPoint }) => target === undefined || fileSystemId === named?.id || mountPoint === target,
      ),
    )
    .map(({ node }) => node.id);
}
