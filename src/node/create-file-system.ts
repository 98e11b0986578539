import { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { dataDisks, MAX_COPIES, SYSTEM_POOL } from '../../cluster/space/pools.js';
import { assignDisks } from './disk-roles.js';
import { reconcileMembers } from './members.js';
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
    const fileSystem: FileSystemConfig = {
      ...FileSystemConfig.decode(new Uint8Array()),
      ...{ id, name, blockBytes, dataCopies, nameSeed, pools: [{ ...SYSTEM_POOL }], maxDataCopies: MAX_COPIES },
    };
    config.fileSystems.push(fileSystem);
    const stanzas = wanted.disks.map((nsd) => ({ where: '', nsd }));
    assignDisks(config, fileSystem, stanzas, []);
    reconcileMembers(config, fileSystem);
    fileSystem.founder = fileSystem.members[0] ?? 0;
    if (dataDisks(config, id).length === 0) throw new Error(`file system ${name} needs a disk that may hold data`);
  });
}
