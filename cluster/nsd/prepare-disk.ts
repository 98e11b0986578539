/** What a server makes sure of before it uses a device that it has opened. */
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import type { Logger } from '../runtime/runtime.js';
import type { Device } from './device.js';
import { foreignSignature } from './disk-contents.js';
import {
  LABEL_BLOCK_BYTES,
  type Label,
  mendLabel,
  mismatchOf,
  PROBE_OFFSET_BYTES,
  readLabel,
  writeLabel,
} from './label.js';
import type { WriteRange } from './nsd-methods.js';

/** Forcing a quorum raises the configuration's version by this much. */
const ERA_VERSIONS = 2 ** 32;

export const PROBE_RANGE: WriteRange = { offset: PROBE_OFFSET_BYTES, data: new Uint8Array(LABEL_BLOCK_BYTES) };

export interface Expectation {
  readonly nsd: NsdConfig;
  readonly clusterId: string;
  readonly configVersion: number;
  readonly log: Logger;
}

export async function checkLabel(device: Device, { clusterId, nsd }: Expectation): Promise<Label> {
  const label = await readLabel(device);
  const mismatch = mismatchOf(label, clusterId, nsd.volumeId);
  if (!label || mismatch) throw new Error(`the disk ${mismatch}`);
  return label;
}

/** Writes nothing to a disk that it refuses. */
export async function prepareDisk(
  device: Device,
  path: string,
  expected: Expectation,
  progress: () => void,
): Promise<void> {
  const { nsd, configVersion, log } = expected;
  const label = await checkLabel(device, expected);
  const [era, labelEra] = [Math.floor(configVersion / ERA_VERSIONS), label.era ?? 0];
  if (labelEra > era) throw new Error(`${path} has been taken by nodes that forced a quorum without this one`);
  if (device.sizeBytes < nsd.sizeBytes) {
    throw new Error(`${path} has shrunk from ${nsd.sizeBytes} to ${device.sizeBytes} bytes`);
  }
  progress();
  // Formatting a disk for another use may well spare a copy of the label.
  const signature = await foreignSignature(device);
  if (signature) throw new Error(`${path} has been overwritten: it now holds ${signature}`);
  progress();
  if (await mendLabel(device)) log.warn(`a copy of the label of NSD ${nsd.name} was damaged, and has been rewritten`);
  if (labelEra < era) await writeLabel(device, { ...label, era });
  progress();
  await device.write(PROBE_RANGE.offset, PROBE_RANGE.data);
  await device.flush();
}
