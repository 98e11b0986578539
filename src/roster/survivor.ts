/** What a forced quorum does on one surviving node, which is shut down meanwhile. Every step may be repeated. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import * as cluster from '../../cluster/membership/config-machine.js';
import { CLUSTER_GROUP } from '../../cluster/membership/quorum-member.js';
import {
  FORCE_GAP,
  forceReplica,
  type ReplicaSurvey,
  refoundReplica,
  type StoppedReplica,
  surveyReplica,
} from '../../cluster/raft/force.js';
import type { StateWriter } from '../../cluster/raft/replica.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { StoreProvider } from '../../cluster/storage/store.js';
import { groupOf } from '../manager/protocol.js';
import { Command } from '../metadata/commands.generated.js';
import { readSuperblock } from '../metadata/records.js';
import { applyCommand } from '../metadata/state-machine.js';

/** Extent and inode numbers that the lost majority may have given out are skipped. */
const SKIPPED_IDS = 2 ** 30;

export interface Survey {
  /** The node's saved copy. */
  readonly config: ClusterConfig;
  /** Its replica of the cluster group, and the configuration at the end of that log. */
  readonly cluster?: { readonly survey: ReplicaSurvey; readonly found: ClusterConfig };
  readonly fileSystems: readonly (ReplicaSurvey & { readonly fileSystem: number })[];
}

export interface Survivor {
  survey(): Promise<Survey>;
  /** From then on the node admits none of the lost ones. */
  adopt(config: ClusterConfig): Promise<void>;
  forceFileSystem(id: number): Promise<void>;
  /** Founds the cluster group anew, on the configuration that it has adopted. */
  forceCluster(): Promise<void>;
}

export interface StoppedNode {
  readonly self: NodeId;
  readonly stores: StoreProvider;
  config(): ClusterConfig;
  saveConfig(config: ClusterConfig): Promise<void>;
}

export function survivorOn(node: StoppedNode): Survivor {
  const { self, stores } = node;
  const clusterReplica: StoppedReplica = { group: CLUSTER_GROUP, self, stores, machine: cluster.applyCommand };
  const metadataReplica = (id: number): StoppedReplica => ({ group: groupOf(id), self, stores, machine: applyCommand });
  return {
    async survey() {
      const config = node.config();
      const fileSystems = [];
      for (const { id } of config.fileSystems) {
        const replica = await surveyReplica(metadataReplica(id), readSuperblock);
        if (replica) fileSystems.push({ ...replica.survey, fileSystem: id });
      }
      const replica = await surveyReplica(clusterReplica, (state) => cluster.readState(state)?.config);
      return { config, cluster: replica, fileSystems };
    },
    async adopt(config) {
      const { id, version } = node.config();
      if (id !== config.id || version > config.version) throw new Error('its configuration has changed meanwhile');
      await node.saveConfig(config);
    },
    forceFileSystem: (id) => forceReplica(metadataReplica(id), skipIds),
    forceCluster() {
      const config = node.config();
      // Its first term is the configuration's version, by which `QuorumMember` tells the old history from the new.
      const floor = config.version - FORCE_GAP;
      return refoundReplica(clusterReplica, (state) => cluster.writeState(state, config, 0), floor);
    },
  };
}

function skipIds(state: StateWriter): void {
  for (const kind of ['extent', 'inode'] as const) {
    applyCommand(state, Command.encode({ leaseIds: { kind, count: SKIPPED_IDS } }));
  }
}
