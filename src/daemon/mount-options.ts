/** The words of `mmmount -o`, `mmchfs -o` and /etc/fstab. Commands load this, so it stays light. */
import { DRIVERS, type DriverName, flagNames, type MountFlags, NO_FLAGS } from '../../fuse/mount-flags.js';

export const AUTOMOUNT_NOTE = '-A automount acts as -A yes: a node mounts when it starts, not at the first access';
export const NATIVE_DRIVER_NOTE =
  "with the fuse-native driver, locks are local to this node, only the daemon's user has access, and setting one of a file's two times alone has no effect";

export interface MountSettings {
  readonly flags: MountFlags;
  readonly driver: DriverName;
}

export interface ParsedMountOptions extends MountSettings {
  readonly remount: boolean;
  /** One for each option that has no effect here. */
  readonly notes: readonly string[];
}

/** An empty effect asks for what always holds. */
const EFFECTS = new Map<string, Partial<MountFlags>>([
  ['ro', { ro: true }],
  ['rw', { ro: false }],
  ['nosuid', { nosuid: true }],
  ['suid', { nosuid: false }],
  ['nodev', { nodev: true }],
  ['dev', { nodev: false }],
  ['noexec', { noexec: true }],
  ['exec', { noexec: false }],
  ['noatime', { noatime: true }],
  ['atime', { noatime: false }],
  ['relatime', { noatime: false }],
  ['nodiratime', { nodiratime: true }],
  ['diratime', { nodiratime: false }],
  ['sync', { sync: true }],
  ['async', { sync: false }],
  ['dirsync', { dirsync: true }],
  ['defaults', {}],
  ['mtime', {}],
  ['nosyncnfs', {}],
  ['nolazytime', {}],
  ['nostrictatime', {}],
  ['acl', {}],
  ['user_xattr', {}],
]);

/** What mount(8) and systemd read, and a file system does not. */
const FSTAB_ONLY = /^((no)?auto|_netdev|nofail|(no)?users?|(no)?owner|(no)?group|comment=.*|x-.*)$/i;

const HARMLESS: readonly (readonly [RegExp, string])[] = [
  [/^nomtime$/, 'modification times are always exact'],
  [/^(norelatime|strictatime)$/, 'access times are updated as with relatime, or not at all'],
  [/^lazytime$/, 'times are committed with the other changes'],
  [/^syncnfs$/, 'calls of an NFS server are not told from others; dirsync commits the changes of all callers'],
  [/^useNSDserver=(always|asfound|asneeded)$/i, 'a disk is always reached through its NSD server'],
  [/^l?dev=./, 'the device is the one that is mounted'],
  [FSTAB_ONLY, 'it means something only in /etc/fstab'],
];

const REFUSED: readonly (readonly [RegExp, string])[] = [
  [/^rs$/, 'there is no restricted mode; ro reads all that is intact'],
  [/^useNSDserver=never$/i, 'a disk is always reached through its NSD server'],
  [/^driver(=|$)/, `the drivers are ${DRIVERS.join(' and ')}`],
];

/** Of two options that contradict each other the later holds. Throws for one that is unknown or cannot be honoured. */
export function parseMountOptions(...lists: readonly string[]): ParsedMountOptions {
  let flags = NO_FLAGS;
  let driver: DriverName = 'default';
  const notes = new Set<string>();
  const words = splitOptions(lists);
  for (const word of words) {
    const effect = EFFECTS.get(word);
    const named = DRIVERS.find((name) => word === `driver=${name}`);
    if (effect) flags = { ...flags, ...effect };
    else if (named) driver = named;
    else if (word !== 'remount') notes.add(noteOn(word));
  }
  return { flags, driver, remount: words.includes('remount'), notes: [...notes] };
}

/** As `parseMountOptions` reads it. */
export function formatMountOptions({ flags, driver }: MountSettings): string {
  const words = [...(flags.ro ? [] : ['rw']), ...flagNames(flags)];
  return [...words, ...(driver === 'default' ? [] : [`driver=${driver}`])].join(',');
}

export function splitOptions(lists: readonly string[]): string[] {
  return lists.flatMap((list) => list.split(',').map((word) => word.trim())).filter((word) => word !== '');
}

export function isForFstab(word: string): boolean {
  return FSTAB_ONLY.test(word);
}

function noteOn(word: string): string {
  const [, harmless] = HARMLESS.find(([pattern]) => pattern.test(word)) ?? [];
  if (harmless) return `the mount option ${word} has no effect: ${harmless}`;
  const [, reason] = REFUSED.find(([pattern]) => pattern.test(word)) ?? [];
  throw new Error(reason ? `cannot mount with ${word}: ${reason}` : `unknown mount option ${word}`);
}
