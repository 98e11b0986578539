import { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { dataDisks, MAX_COPIES, SYSTEM_POOL } from '../../cluster/space/pools.js';
import { checkName, randomHex } from './naming.js';
import type { Node } from './node.js';

const MIN_BLOCK_BYTES = 64 << 10;
const MAX_BLOCK_BYTES = 4 << 20;

export interface NewFileSystem {
  readonly name: string;
  readonly disks: readonly string[];
  readonly dataCopies: number;
  readonly blockBytes?: number;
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
    const described = { id, name, blockBytes, dataCopies, members, nameSeed, founder };
    const blank = FileSystemConfig.decode(new Uint8Array());
    config.fileSystems.push({ ...blank, ...described, pools: [SYSTEM_POOL], maxDataCopies: MAX_COPIES });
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
