/** What a node does to its own disks for an administrator: it checks, labels, finds and wipes them. */
import { RpcError } from '../rpc/method.js';
import type { Rpc } from '../rpc/rpc.js';
import { messageOf } from '../runtime/runtime.js';
import { type Device, type DeviceProvider, withDevice } from './device.js';
import { blankEnds, describeContents, foreignSignature } from './disk-contents.js';
import type { DiskFinder } from './disk-finder.js';
import { eraseLabel, MIN_DISK_BYTES, readLabel, writeLabel } from './label.js';
import type { DiskFacts, LabelRequest, Sighting, Volume, WipeRequest } from './nsd.generated.js';
import { FIND, LABEL, WIPE } from './nsd-methods.js';

export interface LabellingOptions {
  readonly rpc: Rpc;
  readonly devices: DeviceProvider;
  readonly finder: DiskFinder;
  /** Resolves once this node has that configuration and does not have the volume open. */
  whenClosed(volumeId: string, configVersion: number): Promise<void>;
}

/** Returns the functions that stop serving. */
export function serveLabelling(options: LabellingOptions): (() => void)[] {
  const { rpc, devices, finder } = options;
  const refuse = (error: unknown): never => {
    throw new RpcError('refused', messageOf(error));
  };
  const sight = (volume: Volume): Promise<Sighting> =>
    finder.find(volume).then(
      ({ path, blockDevice }) => ({ path, blockDevice, problem: '' }),
      (error: unknown) => ({ path: '', blockDevice: false, problem: messageOf(error) }),
    );
  return [
    rpc.serve(LABEL, (request) => labelDisk(devices, request).catch(refuse)),
    rpc.serve(FIND, async ({ volumes }) => ({ sightings: await Promise.all(volumes.map(sight)) })),
    rpc.serve(WIPE, (request) => wipe(options, request).then(() => ({}), refuse)),
  ];
}

/** For a host that is in no cluster yet: rejects, with the reason, unless the disk is blank, unused and large enough. */
export function checkBlankDisk(devices: DeviceProvider, path: string): Promise<DiskFacts> {
  const label = { clusterId: '', volumeId: '', name: '' };
  return labelDisk(devices, { path, label, checkOnly: true, overwrite: false, resume: false, live: [] });
}

async function labelDisk(devices: DeviceProvider, request: LabelRequest): Promise<DiskFacts> {
  // A live NSD is in use too, but this says more.
  await withDevice(devices, request.path, 'inspect', (device) => refuseLive(device, request));
  return withDevice(devices, request.path, 'label', async (device) => {
    const { sizeBytes, isBlockDevice = false, identity = '' } = device;
    if (sizeBytes < MIN_DISK_BYTES) throw new Error(`${request.path} is smaller than ${MIN_DISK_BYTES >> 20} MiB`);
    await refuseLive(device, request);
    if (!request.overwrite) await refuseContents(device, request);
    if (!request.checkOnly) {
      await blankEnds(device);
      await writeLabel(device, request.label);
    }
    return { sizeBytes, blockDevice: isBlockDevice, identity };
  });
}

async function refuseLive(device: Device, { path, live, overwrite }: LabelRequest): Promise<void> {
  // A label that cannot be read, or has a newer format, is not one that this cluster uses.
  const found = await readLabel(device).catch((error: unknown) => (overwrite ? undefined : Promise.reject(error)));
  const nsd = live.find(({ clusterId, volumeId }) => clusterId === found?.clusterId && volumeId === found.volumeId);
  if (nsd) throw new Error(`${path} is already NSD ${nsd.name} of this cluster`);
}

async function refuseContents(device: Device, { path, label, resume }: LabelRequest): Promise<void> {
  const found = await readLabel(device);
  if (resume && found?.clusterId === label.clusterId && found.name === label.name) return;
  const state = found
    ? `is already labelled as NSD ${found.name} of cluster ${found.clusterId}`
    : await describeContents(device).then((contents) => contents && `holds ${contents}`);
  if (state) throw new Error(`${path} ${state}; mmcrnsd -v no overwrites it`);
}

async function wipe({ devices, finder, whenClosed }: LabellingOptions, request: WipeRequest): Promise<void> {
  const { volume, configVersion } = request;
  await whenClosed(volume.volumeId, configVersion);
  const { path } = await finder.find(volume);
  await withDevice(devices, path, 'label', async (device) => {
    if ((await readLabel(device))?.volumeId !== volume.volumeId) throw new Error(`${path} has just changed`);
    // Formatting a disk for another use may well spare a copy of the label.
    await ((await foreignSignature(device)) ? eraseLabel(device) : blankEnds(device));
  });
}
