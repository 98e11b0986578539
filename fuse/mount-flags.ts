export const DRIVERS = ['default', 'fuse-native'] as const;
export type DriverName = (typeof DRIVERS)[number];

/** The switches of one mount, named as in mount(8). */
export interface MountFlags {
  readonly ro: boolean;
  readonly nosuid: boolean;
  readonly nodev: boolean;
  readonly noexec: boolean;
  readonly noatime: boolean;
  readonly nodiratime: boolean;
  readonly sync: boolean;
  readonly dirsync: boolean;
}

/** The `MS_` constants of mount(2). */
const BITS: Readonly<Record<keyof MountFlags, number>> = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  sync: 16,
  dirsync: 128,
  noatime: 1024,
  nodiratime: 2048,
};
/** Without it, a remount would keep an earlier `noatime`. */
const MS_RELATIME = 1 << 21;

export const NO_FLAGS: MountFlags = {
  ro: false,
  nosuid: false,
  nodev: false,
  noexec: false,
  noatime: false,
  nodiratime: false,
  sync: false,
  dirsync: false,
};

/** The flags that are set. */
export function flagNames(flags: MountFlags): (keyof MountFlags)[] {
  return (Object.keys(BITS) as (keyof MountFlags)[]).filter((name) => flags[name]);
}

export function flagBits(flags: MountFlags): number {
  return flagNames(flags).reduce((bits, name) => bits | BITS[name], flags.noatime ? 0 : MS_RELATIME);
}
