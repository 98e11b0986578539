/** The calls that build a cluster up: add a node, label a disk, create a file system. */
import type { ClusterConfig, DiskUsage, NodeConfig, NsdConfig } from '../../cluster/membership/config.generated.js';
import { DATA_START_BYTES, readLabel, writeLabel } from '../../cluster/nsd/label.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { Runtime } from '../../cluster/runtime/runtime.js';
import { dataDisks } from '../../cluster/space/space.js';
import type { Node } from './node.js';

export const MIN_DISK_BYTES = DATA_START_BYTES + (15 << 20);
const MIN_BLOCK_BYTES = 64 << 10;
const MAX_BLOCK_BYTES = 4 << 20;
const MAX_COPIES = 3;

export type NewNode = Pick<NodeConfig, 'name' | 'peerId' | 'host' | 'port' | 'quorum'>;

export interface NewNsd {
  readonly name: string;
  readonly path: string;
  readonly failureGroup: string;
  readonly usage?: DiskUsage;
}

export interface NewFileSystem {
  readonly name: string;
  readonly disks: readonly string[];
  readonly dataCopies: number;
  readonly blockBytes?: number;
}

/** Resolves with the configuration to hand to the new node. Adding the same node again only updates its address. */
export function addNode(node: Node, added: NewNode): Promise<ClusterConfig> {
  checkName('node', added.name);
  return node.membership.change((config) => {
    const known = config.nodes.find(({ name, peerId }) => name === added.name || peerId === added.peerId);
    if (!known) config.nodes.push({ ...added, id: ++config.lastNodeId, incarnation: 0, expelled: false });
    else if (known.name === added.name && known.peerId === added.peerId) Object.assign(known, added);
    else
      throw new Error(
        `the cluster already has node ${known.name} with ${known.name === added.name ? 'another' : 'that'} key`,
      );
  });
}

/** Labels a disk of this node and makes this node its server. It completes an earlier call that was cut short. */
export async function createNsd(node: Node, { name, path, failureGroup, usage }: NewNsd): Promise<void> {
  const { self, devices, runtime } = node.options;
  const clusterId = node.membership.config().id;
  const checkUnused = (config: ClusterConfig): void => {
    if (config.nsds.some((nsd) => nsd.name === name)) throw new Error(`NSD ${name} already exists`);
  };
  checkName('NSD', name);
  checkUnused(node.membership.config());
  const device = await devices.open(path);
  const { sizeBytes } = device;
  const volumeId = randomHex(runtime, 16);
  try {
    if (sizeBytes < MIN_DISK_BYTES) throw new Error(`${path} is smaller than ${MIN_DISK_BYTES >> 20} MiB`);
    const label = await readLabel(device);
    if (label && (label.clusterId !== clusterId || label.name !== name)) {
      throw new Error(`${path} is already labelled as NSD ${label.name} of cluster ${label.clusterId}`);
    }
    await writeLabel(device, { clusterId, volumeId, name });
  } finally {
    await device.close();
  }
  await node.membership.change((config) => {
    checkUnused(config);
    const described = { name, volumeId, path, sizeBytes, failureGroup, usage: usage ?? 'data-and-metadata' };
    config.nsds.push({
      ...described,
      id: ++config.lastNsdId,
      servers: [self],
      pool: 'system',
      fileSystem: 0,
      failed: false,
    });
  });
}

export async function createFileSystem(node: Node, wanted: NewFileSystem): Promise<void> {
  const { name, dataCopies, blockBytes = 1 << 20 } = wanted;
  checkName('file system', name);
  if (!Number.isInteger(dataCopies) || dataCopies < 1 || dataCopies > MAX_COPIES) {
    throw new Error(`a file system has 1 to ${MAX_COPIES} copies, not ${dataCopies}`);
  }
  if (!Number.isInteger(Math.log2(blockBytes)) || blockBytes < MIN_BLOCK_BYTES || blockBytes > MAX_BLOCK_BYTES) {
    throw new Error(`the block size must be a power of two from 64 KiB to 4 MiB, not ${blockBytes}`);
  }
  const nameSeed = Number.parseInt(randomHex(node.options.runtime, 8), 16);
  await node.membership.change((config) => {
    if (config.fileSystems.some((other) => other.name === name)) throw new Error(`file system ${name} already exists`);
    const id = ++config.lastFileSystemId;
    const disks = wanted.disks.map((diskName) => {
      const disk = config.nsds.find((nsd) => nsd.name === diskName);
      if (!disk) throw new Error(`there is no NSD ${diskName}`);
      if (disk.fileSystem !== 0) throw new Error(`NSD ${diskName} already belongs to a file system`);
      disk.fileSystem = id;
      return disk;
    });
    const members = chooseMembers(disks);
    const [founder] = members;
    if (founder === undefined) throw new Error(`file system ${name} needs a disk that may hold metadata`);
    if (dataDisks(config, id).length === 0) throw new Error(`file system ${name} needs a disk that may hold data`);
    config.fileSystems.push({ id, name, blockBytes, dataCopies, members, nameSeed, founder });
  });
}

/** GPFS's descriptor quorum: a server from each failure group with metadata; three at most, or five if there are five. */
export function chooseMembers(disks: readonly NsdConfig[]): NodeId[] {
  const byGroup = new Map<string, NodeId>();
  for (const { usage, failureGroup, servers } of disks) {
    const server = servers.find((candidate) => ![...byGroup.values()].includes(candidate));
    if (usage !== 'data-only' && !byGroup.has(failureGroup) && server !== undefined) byGroup.set(failureGroup, server);
  }
  return [...byGroup.values()].slice(0, byGroup.size >= 5 ? 5 : 3);
}

function checkName(kind: string, name: string): void {
  if (!/^\w[\w.-]{0,254}$/.test(name)) {
    throw new Error(
      `${JSON.stringify(name)} is not a valid ${kind} name: use up to 255 letters, digits, '_', '.' and '-'`,
    );
  }
}

function randomHex(runtime: Runtime, digits: number): string {
  return Array.from({ length: digits }, () =>
    Math.floor(runtime.random() * 16)
      .toString(16)
      .toUpperCase(),
  ).join('');
}
