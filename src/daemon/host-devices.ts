import { resolve } from 'node:path';
import type { DeviceProvider } from '../../cluster/nsd/device.js';
import { fileDevices } from '../../cluster/nsd/file-device.js';

/** Relative paths start at the state directory. */
export function hostDevices(home: string): DeviceProvider {
  return { open: (path) => fileDevices.open(resolve(home, path)) };
}
