/** `mmcrcluster` and `mmaddnode`: one daemon makes members of others that wait with the same secret. */
import { randomBytes } from 'node:crypto';
import { isIPv6 } from 'node:net';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { firstConfig } from '../../cluster/membership/first-config.js';
import { type Address, plainHost } from '../../cluster/network/addresses.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import type { Service } from '../daemon/service.js';
import { applyChanges, type SettingChange } from '../daemon/setting-rules.js';
import { poll } from '../daemon/waiting.js';
import { admitNode, type NewNode } from '../node/add-node.js';
import { checkName } from '../node/naming.js';
import type { NodeDescriptor } from '../stanzas/node-file.js';
import type { JoinClient, Survey } from './protocol.js';
import { clientWithSecret } from './reception.js';

const PARALLEL_VISITS = 16;
const START_MS = 30_000;

export type ListedHost = NodeDescriptor & Address;
type Surveyed = ListedHost & Survey;

export interface NewCluster {
  /** By default that of the first node. */
  readonly name?: string;
  /** This daemon and a quorum node are among them. */
  readonly hosts: readonly ListedHost[];
  readonly changes: readonly SettingChange[];
}

export function newClusterId(): string {
  return `${randomBytes(8).readBigUInt64BE() >> 1n}`;
}

/** It finishes an earlier call that was cut short. */
export async function createClusterOf(service: Service, wanted: NewCluster): Promise<void> {
  const client = await clientWithSecret(service);
  const hosts = await survey(client, wanted.hosts);
  if (!hosts.some(({ peerId }) => peerId === service.options.identity.peerId)) {
    throw new Error('this node is not among those listed: run mmcrcluster on one of them');
  }
  const [member] = hosts.filter(({ config }) => config).sort((a, b) => versionOf(b) - versionOf(a));
  const config = member?.config ?? describeCluster(wanted, hosts);
  const waiting = hosts.filter((host) => !host.config);
  const isSame = config.nodes.length === hosts.length && hosts.every((host) => nodeIn(config, host));
  if (member && (!isSame || waiting.length === 0)) throw belongsElsewhere(member);
  refuseOtherClusters(config, hosts);
  // Until the founder is in, a failure leaves no trace.
  const isFounder = (host: Surveyed): boolean => nodeIn(config, host) === config.nodes.find(({ quorum }) => quorum);
  await enrolAll(client, config, waiting.filter(isFounder));
  await enrolAll(
    client,
    config,
    waiting.filter((host) => !isFounder(host)),
  );
}

/** Resolves with the nodes' names once they are active. It finishes an earlier call that was cut short. */
export async function addHosts(service: Service, listed: readonly ListedHost[]): Promise<string[]> {
  const { membership } = service.running();
  const client = await clientWithSecret(service);
  const hosts = await survey(client, listed);
  const config = await membership.change((draft) => {
    refuseOtherClusters(draft, hosts);
    const isDone = (host: Surveyed): boolean => !!host.config && (!host.quorum || !!nodeIn(draft, host)?.quorum);
    if (hosts.every(isDone)) throw belongsElsewhere(hosts[0] as Surveyed);
    for (const host of hosts) {
      if (host.config && !nodeIn(draft, host)) {
        throw new Error(
          `${host.where}: ${host.host} still has the state of a deleted node: run \`mmdelnode -f\` there`,
        );
      }
      if (!host.config) admitHost(draft, { ...host, quorum: false });
    }
  });
  await enrolAll(
    client,
    config,
    hosts.filter((host) => !host.config),
  );
  const absent = (): Surveyed | undefined => hosts.find((host) => !nodeIn(membership.config(), host)?.incarnation);
  await poll(START_MS, () => !absent());
  const late = absent();
  if (late)
    throw new Error(`${late.host} was added, but has not become active: see its daemon.log, and run this again`);
  await membership.change((draft) => {
    for (const host of hosts) if (host.quorum) Object.assign(nodeIn(draft, host) ?? {}, { quorum: true });
  });
  return hosts.flatMap((host) => nodeIn(config, host)?.name ?? []);
}

/** Visits a few at a time, and rejects, when all are done, with every failure. */
export async function visitEach<Item, Result>(
  items: readonly Item[],
  visit: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const outcomes: PromiseSettledResult<Result>[] = [];
  for (let at = 0; at < items.length; at += PARALLEL_VISITS) {
    outcomes.push(...(await Promise.allSettled(items.slice(at, at + PARALLEL_VISITS).map(visit))));
  }
  const failures = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [messageOf(outcome.reason)] : []));
  if (failures.length > 0) throw new Error(failures.join('; '));
  return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
}

async function survey(client: JoinClient, listed: readonly ListedHost[]): Promise<Surveyed[]> {
  const hosts = await visitEach(listed, (host) =>
    client.ask(host).then(
      (found) => ({ ...host, ...found }),
      (error) => Promise.reject(new Error(`${host.where}: ${messageOf(error)}`)),
    ),
  );
  for (const host of hosts) {
    const first = hosts.find(({ peerId }) => peerId === host.peerId);
    if (first !== host)
      throw new Error(`${host.where}: ${host.host} has the same key as ${first?.host} (${first?.where})`);
  }
  return hosts;
}

async function enrolAll(client: JoinClient, config: ClusterConfig, hosts: readonly Surveyed[]): Promise<void> {
  await visitEach(hosts, (host) =>
    client.ask(host, { enrolment: { node: nodeIn(config, host)?.id ?? 0, config } }, host.peerId),
  ).catch((error) => Promise.reject(new Error(`${messageOf(error)}; run this again to finish`)));
}

/** Only the first quorum node votes at first. It brings in the others as they catch up. */
function describeCluster({ name, changes }: NewCluster, hosts: readonly Surveyed[]): ClusterConfig {
  const first = { name: '', peerId: '', host: '', port: 0 };
  const config = { ...firstConfig({ name: '', id: newClusterId(), node: first }), nodes: [], lastNodeId: 0 };
  const [node] = hosts.map((host) => admitHost(config, host));
  config.name = name ?? node?.name ?? '';
  checkName('cluster', config.name);
  applyChanges(config, changes);
  return config;
}

/** A node is named after its host, with its port if the host has several. */
function admitHost(config: ClusterConfig, listed: Surveyed): NewNode {
  const { where, port, peerId, quorum, manager, adminName } = listed;
  const host = plainHost(listed.host);
  const plain = isIPv6(host) ? `ip6-${host.replaceAll(/\W/g, '-')}` : host;
  const isShared = config.nodes.some((node) => node.name === plain && node.host === host && node.port !== port);
  const name = nodeIn(config, listed)?.name ?? (isShared ? `${plain}-${port}` : plain);
  try {
    return admitNode(config, { name, host, port, peerId, quorum, manager, adminName });
  } catch (error) {
    throw new Error(`${where}: ${messageOf(error)}`);
  }
}

function refuseOtherClusters({ id }: ClusterConfig, hosts: readonly Surveyed[]): void {
  const stranger = hosts.find(({ config }) => config && config.id !== id);
  if (stranger) throw belongsElsewhere(stranger);
}

function belongsElsewhere({ where, host, config }: Surveyed): Error {
  return new Error(`${where}: ${host} already belongs to cluster ${config?.name}`);
}

function nodeIn(config: ClusterConfig, { peerId }: Survey): ClusterConfig['nodes'][number] | undefined {
  return config.nodes.find((node) => node.peerId === peerId);
}

function versionOf({ config }: Survey): number {
  return config?.version ?? 0;
}
