import type { Settings } from '../../cluster/membership/settings.js';

/** The longest that a timer can wait. */
const MAX_MS = 2 ** 31 - 1;

const RANGES: Record<string, readonly [least: number, most: number]> = {
  pagepoolBytes: [4 << 20, 2 ** 40],
  maxFilesToCache: [16, 100_000_000],
  leaseDurationMs: [100, 3_600_000],
  callTimeoutMs: [100, MAX_MS],
  rebuildDelayMs: [0, MAX_MS],
  scrubIntervalMs: [0, 2 ** 40],
};

export function checkSetting(name: string, value: number): void {
  if (!Object.hasOwn(RANGES, name)) {
    throw new Error(`there is no setting ${name}; the settings are ${Object.keys(RANGES).join(', ')}`);
  }
  const [least, most] = RANGES[name] as [number, number];
  if (!Number.isInteger(value) || value < least || value > most) {
    throw new Error(`${name} must be a whole number from ${least} to ${most}`);
  }
}

export function checkSettings(settings: Partial<Settings>): void {
  for (const [name, value] of Object.entries(settings)) checkSetting(name, Number(value));
}
