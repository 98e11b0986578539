/** Which nodes have a file system mounted. */
import type { NodeConfig } from '../../cluster/membership/config.generated.js';
import { callOn } from './forwarding.js';
import { fileSystemNamed } from './names.js';
import type { Service } from './service.js';

const ANSWER_MS = 5000;

export interface MountState {
  readonly fileSystemId: number;
  /** Canonical. */
  readonly mountPoint: string;
  /** Those in force, as `formatMountOptions` gives them. */
  readonly options: string;
}

export interface NodeMounts {
  readonly mounts: readonly MountState[];
  /** Why the node could not mount a file system when it started, until it has mounted it. */
  readonly failures: readonly { readonly fileSystemId: number; readonly cause: string }[];
}

export interface CensusEntry {
  readonly node: NodeConfig;
  /** Absent if the node holds a lease but does not answer. */
  readonly answer?: NodeMounts;
}

/** Asks this node and those that hold a lease: no other can use a file system. */
export function takeMountCensus(service: Service): Promise<CensusEntry[]> {
  const { self, config } = service.member();
  const asked = config.nodes.filter(({ id, incarnation }) => id === self || incarnation > 0);
  return Promise.all(
    asked.map(async (node) => ({
      node,
      answer: await callOn(service, node.id, 'localMounts', {}, ANSWER_MS).catch(() => undefined),
    })),
  );
}

/** The names of the nodes that have it mounted. One that holds a lease and does not answer may have, and counts. */
export async function nodesMounting(service: Service, fileSystem: string): Promise<string[]> {
  const { id } = fileSystemNamed(service.member().config, fileSystem);
  return (await takeMountCensus(service))
    .filter(({ answer }) => !answer || answer.mounts.some(({ fileSystemId }) => fileSystemId === id))
    .map(({ node }) => node.name);
}
