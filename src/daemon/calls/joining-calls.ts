import { randomBytes } from 'node:crypto';
import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { checkFormat } from '../../../cluster/membership/config-rules.js';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import type { Settings } from '../../../cluster/membership/settings.js';
import type { NewNode } from '../../node/add-node.js';
import { addNode } from '../../node/add-node.js';
import type { Address, Handlers } from '../admin-calls.js';
import type { Service } from '../service.js';
import { checkSettings } from '../setting-rules.js';

export interface JoiningCalls {
  /** `host` is where the others reach this node, which need not be what it listens on. */
  createCluster(request: { name: string; nodeName: string; host: string; settings?: Partial<Settings> }): void;
  /** Returns the configuration for the new node's `join`. For a known node it updates the address. */
  addNode(request: NewNode): ClusterConfig;
  join(request: { config: ClusterConfig }): void;
  /** The id of the cluster of the daemon at the address, if it has one. Both daemons need the same secret. */
  clusterAt(request: Address): string | undefined;
  /** Has a member with the same secret add this node, and joins. `host` is as in `createCluster`. */
  joinThrough(request: { member: Address; name: string; host: string; quorum: boolean }): void;
}

export function joiningHandlers(service: Service): Handlers<JoiningCalls> {
  const { identity, state } = service.options;
  const { peerId } = identity;
  const { port } = service;
  const enter = (config: ClusterConfig): Promise<void> => {
    checkFormat(config.format);
    const self = config.nodes.find((node) => node.peerId === peerId)?.id;
    if (!self) throw new Error(`this node has not been added to cluster ${config.name}`);
    return service.enter({ self, config });
  };
  return {
    createCluster({ name, nodeName, host, settings = {} }) {
      checkSettings(settings);
      const id = `${randomBytes(8).readBigUInt64BE() >> 1n}`;
      const config = firstConfig({ name, id, node: { name: nodeName, peerId, host, port }, settings });
      return service.enter({ self: 1, config });
    },
    addNode: (added) => addNode(service.running(), added),
    join: ({ config }) => enter(ClusterConfig.decode(ClusterConfig.encode(config))),
    clusterAt: (address) => service.joinClient().clusterAt(address),
    async joinThrough({ member, name, host, quorum }) {
      // Otherwise the other cluster would be left with a node that never comes.
      if (state.values.member)
        throw new Error(`this node already belongs to cluster ${state.values.member.config.name}`);
      await enter(await service.joinClient().apply(member, { name, host, port, quorum }));
    },
  };
}
