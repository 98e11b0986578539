/**
 * Two members of a metadata group both have to be up. A third host breaks the tie through a descOnly disk: a small image
 * in its state directory. That is sound because a member keeps its copy of the metadata there anyway, and never on a disk.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { nameOf } from '../../cluster/membership/config-rules.js';
import { withDevice } from '../../cluster/nsd/device.js';
import { MIN_DISK_BYTES, writeLabel } from '../../cluster/nsd/label.js';
import { hostDevices } from '../daemon/host-devices.js';
import type { Member } from '../daemon/local-state.js';
import type { Service } from '../daemon/service.js';
import { createNsd } from '../node/create-nsd.js';
import { growFileSystem, lacksTieBreaker } from './growth.js';
import { ensureImage, unusedFailureGroup } from './own-disks.js';

const imageOf = (nsd: string): string => `disks/${nsd}.tie`;

export async function becomeTieBreaker(service: Service, fileSystem: string): Promise<void> {
  const node = service.running();
  const { self } = node.options;
  const config = await node.membership.change(() => {});
  if (!lacksTieBreaker(config, fileSystem)) return;
  const name = `${nameOf(config, self)}_${fileSystem}_desc`;
  if (!config.nsds.some((nsd) => nsd.name === name)) {
    const path = imageOf(name);
    await ensureImage(join(service.options.home, path), MIN_DISK_BYTES);
    await createNsd(node, { name, path, failureGroup: unusedFailureGroup(config, self), usage: 'desc-only' });
  }
  await node.membership.change((draft) => {
    if (lacksTieBreaker(draft, fileSystem)) growFileSystem(draft, fileSystem, [name]);
  });
}

/** An image that went with the state directory held nothing but its label. */
export async function remakeTieBreakers(home: string, { self, config }: Member): Promise<void> {
  for (const { name, path, servers, usage, volumeId } of config.nsds) {
    if (usage !== 'desc-only' || path !== imageOf(name) || !servers.includes(self)) continue;
    if (existsSync(join(home, path))) continue;
    await ensureImage(join(home, path), MIN_DISK_BYTES);
    const label = { clusterId: config.id, volumeId, name };
    await withDevice(hostDevices(home), path, 'label', (device) => writeLabel(device, label));
  }
}
