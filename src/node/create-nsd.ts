import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { DiskUsage } from '../../cluster/membership/nsd-config.generated.js';
import { DATA_START_BYTES, readLabel, writeLabel } from '../../cluster/nsd/label.js';
import { checkName, randomHex } from './naming.js';
import type { Node } from './node.js';

export const MIN_DISK_BYTES = DATA_START_BYTES + (15 << 20);

export interface NewNsd {
  readonly name: string;
  readonly path: string;
  readonly failureGroup: string;
  readonly usage?: DiskUsage;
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
      status: 'ready',
      stopped: false,
    });
  });
}
