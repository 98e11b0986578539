/** `mmsdrrestore`. A node is known by its address: whichever daemon waits there with the secret takes its place. */
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import type { Address } from '../../cluster/network/addresses.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { LocalState } from '../daemon/local-state.js';
import type { Service } from '../daemon/service.js';
import { visitEach } from './gather.js';
import { type JoinClient, throughAny } from './protocol.js';
import { clientWithSecret, enrol, enrolByKey } from './reception.js';
import { replaceKey } from './replace-key.js';

export interface RestoreSource {
  readonly member?: Address;
  /** A copy of any member's `state.json`. */
  readonly file?: string;
}

/** On a daemon that belongs to no cluster. */
export async function restoreSelf(service: Service, { member, file }: RestoreSource): Promise<void> {
  service.refuseIfMember();
  const { peerId } = service.options.identity;
  const saved = file === undefined ? undefined : await readSavedConfig(file);
  // The first version would have its founder begin the cluster a second time.
  if (saved && saved.version > 1 && saved.nodes.some((node) => node.peerId === peerId)) {
    return enrolByKey(service, saved);
  }
  const client = await clientWithSecret(service);
  const members = member ? [member] : (saved?.nodes ?? []);
  const config = await throughAny(members, async (address) => {
    const found = await client.askMember(address);
    if (!saved || saved.id === found.id) return found;
    throw new Error(`${address.host} belongs to cluster ${found.name}, which is not the one in ${file}`);
  });
  const own = config.nodes.find((node) => node.peerId === peerId) ?? (await nodeAtOwnAddress(client, config, peerId));
  const others = members.filter(({ host, port }) => host !== own.host || port !== own.port);
  const restored = await throughAny(others, (address) => client.askMember(address, { restore: own.id }));
  await enrol(service, { node: own.id, config: restored });
}

/** On a member. Resolves with the nodes that needed it. */
export async function restoreOthers(service: Service, ids: readonly NodeId[]): Promise<NodeId[]> {
  const { self, config } = service.member();
  const nodes = service.addresses.members().filter(({ id }) => ids.includes(id) && id !== self);
  if (nodes.length === 0) return [];
  const client = await clientWithSecret(service);
  const surveyed = await visitEach(nodes, async (node) => {
    const found = await client.ask(node).catch((error) => {
      // An active node is reached by its key, and need not have the secret.
      if (node.incarnation > 0 && error.code === 'no-secret') return undefined;
      throw new Error(`${node.name}: ${messageOf(error)}`);
    });
    if (!found?.config) return found ? [{ node, peerId: found.peerId }] : [];
    if (found.config.id === config.id && found.peerId === node.peerId) return [];
    throw new Error(`the daemon at the address of ${node.name} is another node, of cluster ${found.config.name}`);
  });
  const lost = surveyed.flat();
  await visitEach(lost, async ({ node, peerId }) => {
    const enrolment = { node: node.id, config: await replaceKey(service, node.id, peerId) };
    await client.ask(node, { enrolment }, peerId);
  });
  return lost.map(({ node }) => node.id);
}

async function readSavedConfig(file: string): Promise<ClusterConfig> {
  const { member } = (await LocalState.readFile(file)).values;
  if (!member) throw new Error(`${file} is not a copy of a member's state.json`);
  return member.config;
}

async function nodeAtOwnAddress(client: JoinClient, config: ClusterConfig, peerId: string): Promise<NodeConfig> {
  const answers = await visitEach(config.nodes, (node) => client.ask(node, {}, peerId).catch(() => undefined));
  const own = config.nodes.find((_, at) => answers[at]);
  if (own) return own;
  throw new Error(
    `no node of cluster ${config.name} has this daemon's address: if the node has moved, ` +
      'first run `shoal set-address` on a member',
  );
}
