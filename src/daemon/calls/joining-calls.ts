import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import type { Settings } from '../../../cluster/membership/settings.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { addHosts, createClusterOf, type ListedHost, type NewCluster, newClusterId } from '../../join/gather.js';
import { growFileSystem, tieBreakers } from '../../join/growth.js';
import { type InvitationEntry, invite, listInvitations, revoke } from '../../join/invitations.js';
import { JoinClient, throughAny } from '../../join/protocol.js';
import { clientWithSecret, enrolByKey } from '../../join/reception.js';
import { type RestoreSource, restoreOthers, restoreSelf } from '../../join/restore.js';
import { becomeTieBreaker } from '../../join/tie-breaker.js';
import { parseToken } from '../../join/token.js';
import { tokenCredential } from '../../join/token-proof.js';
import { addNode, checkAddress, type NewNode } from '../../node/add-node.js';
import { checkName } from '../../node/naming.js';
import type { Address, Handlers, None, OnFileSystem } from '../admin-calls.js';
import { callOn } from '../forwarding.js';
import { hostSeenBy, outwardHosts } from '../own-address.js';
import { type NodeAddress, setAddresses, suggestAddresses } from '../readdress.js';
import type { Service } from '../service.js';
import { checkSettings } from '../setting-rules.js';

/** Where the others reach this node. By default that follows from its listener and the host's routes. */
type Reached = Partial<Address>;

/** They are tried in turn. Without a token, this daemon needs the same secret as they. */
interface Members {
  readonly members: readonly Address[];
  readonly token?: string;
}

export interface JoiningCalls {
  /** Moves the listener of a daemon that belongs to no cluster. */
  listenOn(request: Address): void;
  createCluster(request: Reached & { name: string; nodeName: string; settings?: Partial<Settings> }): void;
  /** Returns the configuration for the new node's `join`. For a known node it updates the address. */
  addNode(request: NewNode): ClusterConfig;
  join(request: { config: ClusterConfig }): void;
  /** The configuration of the first daemon that answers, if it has one. */
  survey(request: Members): ClusterConfig | undefined;
  /** Has a member add this node, without a vote, and joins. */
  joinThrough(request: Reached & Members & { name: string }): void;
  /** Gives the file system those of the NSDs that it lacks, and the cluster the votes and the tie-breaker to match. */
  grow(request: OnFileSystem & { nsds: readonly string[] }): void;
  becomeTieBreaker(request: OnFileSystem): void;
  invite(request: { ttlMs: number }): InvitationEntry & { token: string };
  invitations(request: None): InvitationEntry[];
  /** Takes a token, its id or `all`, and returns the ids. */
  revoke(request: { which: string }): string[];
  createClusterOf(request: NewCluster): void;
  /** Returns the nodes' names. */
  addHosts(request: { hosts: readonly ListedHost[] }): string[];
  restoreSelf(request: RestoreSource): void;
  /** Returns those that had lost their state. */
  restoreOthers(request: { nodes: readonly NodeId[] }): NodeId[];
  /** Holds at once. Without quorum it is committed later. */
  setAddresses(request: { addresses: readonly NodeAddress[] }): { committed: boolean };
  suggestAddresses(request: { addresses: readonly NodeAddress[] }): void;
}

export function joiningHandlers(service: Service): Handlers<JoiningCalls> {
  const { identity, runtime } = service.options;
  const clientFor = async (token: string | undefined): Promise<JoinClient> =>
    token ? new JoinClient(service.visit, tokenCredential(parseToken(token))) : clientWithSecret(service);
  return {
    listenOn: (address) => service.listenOn(address),
    async createCluster({ name, nodeName, settings = {}, ...reached }) {
      service.refuseIfMember();
      checkName('cluster', name);
      checkName('node', nodeName);
      checkSettings(settings);
      const node = { name: nodeName, peerId: identity.peerId, ...(await ownAddress(service, reached)) };
      const config = firstConfig({ name, id: newClusterId(), node, settings });
      for (const founder of config.nodes) checkAddress([], founder);
      await service.enter({ self: 1, config });
    },
    addNode: (added) => addNode(service.running(), added),
    join: ({ config }) => enrolByKey(service, ClusterConfig.decode(ClusterConfig.encode(config))),
    async survey({ members, token }) {
      const client = await clientFor(token);
      return (await throughAny(members, (member) => client.ask(member))).config;
    },
    async joinThrough({ members, token, name, ...reached }) {
      // Otherwise the other cluster would be left with a node that never comes.
      service.refuseIfMember();
      const client = await clientFor(token);
      const apply = async (member: Address): Promise<ClusterConfig> =>
        client.askMember(member, { applicant: { name, ...(await ownAddress(service, reached, member)) } });
      await enrolByKey(service, await throughAny(members, apply));
    },
    async grow({ fileSystem, nsds }) {
      const config = await service.running().membership.change((draft) => growFileSystem(draft, fileSystem, nsds));
      for (const { id, name } of tieBreakers(config, fileSystem)) {
        try {
          return await callOn(service, id, 'becomeTieBreaker', { fileSystem });
        } catch (error) {
          runtime.log.warn(`${name} cannot break the tie of ${fileSystem}: ${messageOf(error)}`);
        }
      }
    },
    becomeTieBreaker: ({ fileSystem }) => service.inTurn(() => becomeTieBreaker(service, fileSystem)),
    invite: ({ ttlMs }) => invite(service.running(), ttlMs),
    invitations: () => listInvitations(service.member().config, runtime.clock.wallMs()),
    revoke: ({ which }) => revoke(service.running(), which),
    createClusterOf: (wanted) => createClusterOf(service, wanted),
    addHosts: ({ hosts }) => addHosts(service, hosts),
    restoreSelf: (source) => restoreSelf(service, source),
    restoreOthers: ({ nodes }) => restoreOthers(service, nodes),
    setAddresses: async ({ addresses }) => ({ committed: await setAddresses(service, addresses) }),
    suggestAddresses: ({ addresses }) => suggestAddresses(service, addresses),
  };
}

async function ownAddress({ listenHost, port }: Service, given: Reached, peer?: Address): Promise<Address> {
  const host =
    given.host ??
    (await (peer
      ? hostSeenBy(listenHost, [peer])
      : outwardHosts(listenHost).then(({ routed, others }) => routed[0] ?? others[0])));
  if (!host)
    throw new RpcError(
      'unreachable',
      `this host has no ${peer ? `route to ${peer.host}` : 'address that others could reach'}: give --address`,
    );
  return { host, port: given.port ?? port };
}
