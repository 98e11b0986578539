/** Finds a disk by its label. It only ever reads. */
import type { NsdConfig } from '../membership/nsd-config.generated.js';
import { within } from '../membership/within.js';
import { type Clock, messageOf } from '../runtime/runtime.js';
import { type DeviceProvider, withDevice } from './device.js';
import { type Label, mismatchOf, readLabel } from './label.js';
import type { Volume } from './nsd.generated.js';

const MAX_CANDIDATES = 1024;
const KNOWN_PATH_TIMEOUT_MS = 9000;
const CANDIDATE_TIMEOUT_MS = 2000;
/** Each keeps a thread of the process. */
const MAX_HUNG_READS = 4;

export interface Found {
  readonly path: string;
  readonly blockDevice: boolean;
}

interface Reading extends Found {
  readonly label?: Label;
  readonly identity?: string;
  readonly problem?: string;
}

export function volumeOf({ volumeId, path, blockDevice = false }: NsdConfig): Volume {
  return { volumeId, path, blockDevice };
}

export class DiskFinder {
  /** Where a search found each volume. */
  private readonly foundAt = new Map<string, string>();
  private readonly readings = new Map<string, Promise<Reading>>();
  private readonly hung = new Set<string>();

  constructor(
    private readonly devices: DeviceProvider,
    private readonly clock: Clock,
    private readonly clusterId: string,
  ) {}

  /** Without `search`, it looks only where the disk is known to have been. Rejects with the reason for a miss. */
  async find(volume: Volume, search = true, progress: () => void = () => {}): Promise<Found> {
    const known = new Set([volume.path, this.foundAt.get(volume.volumeId) ?? ''].filter((path) => path !== ''));
    const problems: string[] = [];
    for (const path of known) {
      const reading = await this.read(path, KNOWN_PATH_TIMEOUT_MS);
      const problem = this.problemOf(reading, volume);
      if (!problem) return reading;
      problems.push(problem);
      progress();
    }
    const found = search ? await this.search(volume, known, progress) : [];
    const [only] = found;
    if (!only) {
      if (search)
        problems.push(`no ${known.size > 0 ? 'other ' : ''}device has the label of volume ${volume.volumeId}`);
      throw new Error(problems.join('; '));
    }
    if (found.length > 1) {
      const paths = found.map(({ path }) => path).join(' and ');
      throw new Error(`${paths} have the same label; remove the copy, or name the disk with mmchnsd and device=`);
    }
    this.foundAt.set(volume.volumeId, only.path);
    return only;
  }

  private async search(volume: Volume, known: ReadonlySet<string>, progress: () => void): Promise<Found[]> {
    const candidates = new Set((await this.devices.candidates?.(volume.path, volume.blockDevice)) ?? []);
    const unfinished = (reason: string): Error =>
      new Error(`volume ${volume.volumeId} was not found, as ${reason}; list the disks in the file nsddevices`);
    if (candidates.size > MAX_CANDIDATES) throw unfinished(`${candidates.size} devices are too many to search`);
    const found = new Map<string, Found>();
    for (const path of candidates) {
      if (known.has(path)) continue;
      if (this.hung.size >= MAX_HUNG_READS) throw unfinished(`${[...this.hung].join(', ')} do not answer`);
      const reading = await this.read(path, CANDIDATE_TIMEOUT_MS);
      const identity = reading.identity ?? path;
      if (!this.problemOf(reading, volume) && !found.has(identity)) found.set(identity, reading);
      progress();
    }
    return [...found.values()];
  }

  private problemOf({ path, label, problem }: Reading, { volumeId }: Volume): string | undefined {
    const mismatch = mismatchOf(label, this.clusterId, volumeId);
    return problem ?? (mismatch && `${path} ${mismatch}`);
  }

  /** A device has one read at a time, however many search. */
  private async read(path: string, timeoutMs: number): Promise<Reading> {
    const silence = { path, blockDevice: false, problem: `${path} does not answer` };
    if (this.hung.has(path)) return silence;
    const underWay = this.readings.get(path) ?? this.inspect(path);
    const reading = await within(this.clock, timeoutMs, underWay);
    if (!reading && this.readings.get(path) === underWay) this.hung.add(path);
    return reading ?? silence;
  }

  private inspect(path: string): Promise<Reading> {
    const reading = withDevice(this.devices, path, 'inspect', async (device) => {
      const { identity, isBlockDevice = false } = device;
      return { path, blockDevice: isBlockDevice, identity, label: await readLabel(device) };
    })
      .catch((error: unknown) => ({ path, blockDevice: false, problem: messageOf(error) }))
      .finally(() => {
        this.readings.delete(path);
        this.hung.delete(path);
      });
    this.readings.set(path, reading);
    return reading;
  }
}
