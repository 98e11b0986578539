/** The flags that mmcrfs and mmchfs turn into attributes. Each sets one, or says why it does not, or both. */
import { type Command, Option } from 'commander';
import { AUTOMOUNT_NOTE, parseMountOptions, splitOptions } from '../../daemon/mount-options.js';
import type { Attributes } from '../../node/file-system-attributes.js';
import { at, oneOf, quoted } from '../../stanzas/mistakes.js';
import { bytesOf, readBlockSize, readCount } from '../../stanzas/values.js';

const MAX_COPIES = 3;
const MAX_NUMBER = 2 ** 31 - 1;

/** `note` follows the flag's name. */
type Effect = Attributes & { readonly note?: string; readonly notes?: readonly string[] };
/** `read` gets the flag's value, if it takes one. */
type Flag = readonly [flags: string, description: string, read: (value: string) => Effect];

const isYes = (text: string): boolean => oneOf('value', text, ['yes', 'no']) === 'yes';
const copies = (text: string): number => readCount('the number of copies', text, 1, MAX_COPIES);

/** A flag with no meaning here. Its value is checked all the same. */
function idle(flags: string, subject: string, reason: string, check?: (value: string) => unknown): Flag {
  const read = (value: string): Effect => {
    check?.(value);
    return { note: `has no effect: ${reason}` };
  };
  return [flags, `${subject}; no effect: ${reason}`, read];
}

function size(text: string): number {
  const bytes = bytesOf(text);
  if (bytes === undefined) throw new Error(`${quoted(text)} is not a number such as 4096, 100K or 2M`);
  return bytes;
}

export function inodeLimit(text: string): { maxInodes: number; note?: string } {
  const [limit = '', ...rest] = text.split(':');
  const maxInodes = size(limit);
  if (rest.length === 0) return { maxInodes };
  if (size(rest.join(':')) > (maxInodes || Infinity)) throw new Error('more inodes to preallocate than the limit');
  return { maxInodes, note: 'sets the limit but preallocates nothing: an inode takes space only while it is in use' };
}

function automaticMount(text: string): Effect {
  const automaticMount = oneOf('value', text, ['yes', 'no', 'automount']);
  return { automaticMount, notes: automaticMount === 'automount' ? [AUTOMOUNT_NOTE] : [] };
}

function acls(text: string): Effect {
  const kind = oneOf('value', text, ['posix', 'nfs4', 'all']);
  if (kind === 'nfs4') throw new Error('there are no NFSv4 ACLs; use -k posix');
  return kind === 'all' ? { note: 'all acts as posix: there are no NFSv4 ACLs' } : {};
}

function locking(text: string): Effect {
  if (oneOf('value', text, ['posix', 'nfs4']) === 'posix') return {};
  return { note: 'nfs4 acts as posix: the deny-write opens of an NFS or SMB server do not reach other nodes' };
}

function dmapi(text: string): Effect {
  if (isYes(text)) throw new Error('there is no DMAPI');
  return {};
}

function mountOptions(text: string): Effect {
  const { notes, remount } = parseMountOptions(text);
  if (remount) throw new Error('remount is an option of mmmount alone');
  return { mountOptions: splitOptions([text]).join(','), notes };
}

const INODE_LIMIT = 'the most files and directories, such as 100K or 2M; 0 for no limit';
const NO_LOG_FILES = 'changes go to the log of the metadata group, which sizes itself';

const COMMON_FLAGS: readonly Flag[] = [
  ['-T <mountpoint>', 'the directory on which nodes mount it', (mountPoint) => ({ mountPoint })],
  ['-A <yes|no|automount>', 'whether nodes mount it when they start', automaticMount],
  ['-o <options>', "options for every mount, such as nosuid,noatime; '' for none", mountOptions],
  [
    '--mount-priority <number>',
    'file systems are mounted in rising order of this, and those with 0 last',
    (text) => ({ mountPriority: readCount('the priority', text, 0, MAX_NUMBER) }),
  ],
  ['-r <copies>', 'copies of the data of new files, 1 to 3', (text) => ({ dataCopies: copies(text) })],
  [
    '-m <copies>',
    'copies of metadata, 1 to 3; checked and recorded, as every member holds a copy',
    (text) => ({ metadataCopies: copies(text) }),
  ],
  [
    '-K <no|whenpossible|always>',
    'how strictly a write insists on all its copies',
    (text) => ({ strictness: oneOf('value', text, ['no', 'whenpossible', 'always']) }),
  ],
  ['--inode-limit <limit[:preallocate]>', INODE_LIMIT, inodeLimit],
  [
    '-S <yes|no|relatime>',
    'yes stops all updates of access times; otherwise they are updated as with relatime',
    (text) => ({ suppressAtime: oneOf('value', text, ['yes', 'no', 'relatime']) === 'yes' }),
  ],
  [
    '-E <yes|no>',
    'exact modification times; they always are',
    (text) => (isYes(text) ? {} : { note: 'no has no effect: modification times are always exact' }),
  ],
  ['-k <posix|nfs4|all>', 'the kinds of ACL; there are only POSIX ACLs, so nfs4 is refused', acls],
  ['-D <posix|nfs4>', 'locking semantics; always posix', locking],
  ['-z <yes|no>', 'DMAPI; there is none, so yes is refused', dmapi],
  ['-Q <yes|no>', 'whether it has quotas', (text) => ({ quotas: isYes(text) })],
  ['--perfileset-quota', 'users and groups have a quota in each fileset', () => ({ perFilesetQuotas: true })],
  ['--noperfileset-quota', 'they have one in the whole file system', () => ({ perFilesetQuotas: false })],
  ['--filesetdf', "df in a fileset shows the fileset's limits", () => ({ filesetDf: true })],
  ['--nofilesetdf', 'it shows the file system', () => ({ filesetDf: false })],
  [
    '-n <nodes>',
    'the expected number of nodes; recorded',
    (text) => ({
      expectedNodes: readCount('the number of nodes', text, 1, MAX_NUMBER),
      note: 'is only recorded: nothing is sized by the number of nodes',
    }),
  ],
  idle('-L <size>', 'the size of log files', NO_LOG_FILES, size),
  idle('--log-replicas <copies>', 'copies of log files', 'every member holds the log', (text) =>
    readCount('the number of copies', text, 0, MAX_COPIES),
  ),
  idle('--write-cache-threshold <size>', 'small writes', 'those of up to 16 KiB always go to the log', size),
  idle('-t <letter>', 'the drive letter', 'there are no Windows nodes'),
];

export const CREATION_FLAGS: readonly Flag[] = [
  ...COMMON_FLAGS,
  ['-R <copies>', 'the most copies of data that a file can have', (text) => ({ maxDataCopies: copies(text) })],
  ['-M <copies>', 'the most that -m can be', (text) => ({ maxMetadataCopies: copies(text) })],
  ['-N <limit[:preallocate]>', 'the same as --inode-limit', inodeLimit],
  [
    '-v <yes|no>',
    'verify that the disks are in no file system; that is always done',
    (text) => (isYes(text) ? {} : { note: 'no has no effect: any free NSD is taken, and no other' }),
  ],
  idle('-j <cluster|scatter>', 'the allocation map', 'there is one way of allocating space', (text) =>
    oneOf('value', text, ['cluster', 'scatter']),
  ),
  idle('-i <size>', 'the size of an inode', 'inodes have no fixed size', size),
  idle('--metadata-block-size <size>', 'blocks of metadata', 'metadata is not kept in blocks', readBlockSize),
  idle('--version <version>', 'an older format', 'there is only one format'),
];

export const CHANGE_FLAGS: readonly Flag[] = [
  ...COMMON_FLAGS,
  ['-W <name>', 'a new name', (name) => ({ name: withoutDev(name) })],
  ['-F <limit[:preallocate]>', 'the same as --inode-limit', inodeLimit],
  idle('-V [full|compat]', 'move to the latest format', 'there is only one format', (text) =>
    oneOf('value', text || 'full', ['full', 'compat']),
  ),
  idle('--fastea', 'fast extended attributes', 'they are always kept with the metadata'),
  idle('--rapid-repair', 'repair only what changed', 'copies never change, so a returning disk needs no repair'),
  idle('--norapid-repair', 'the opposite', 'copies never change, so a returning disk needs no repair'),
];

export function withoutDev(device: string): string {
  return device.replace(/^\/dev\//, '');
}

export function addFlags(command: Command, flags: readonly Flag[]): Command {
  for (const [spelling, description] of flags) command.option(spelling, description);
  return command;
}

/** Those of the flags that the command was given. The notes are for when it has succeeded. */
export function readFlags(command: Command, flags: readonly Flag[]): { attributes: Attributes; notes: string[] } {
  const attributes: Attributes = {};
  const notes: string[] = [];
  const setBy = new Map<string, string>();
  for (const [spelling, , read] of flags) {
    const given: string | true | undefined = command.getOptionValue(new Option(spelling).attributeName());
    if (given === undefined) continue;
    const [name = ''] = spelling.split(' ');
    const { note, notes: others = [], ...effect } = at(name, () => read(given === true ? '' : given));
    for (const key of Object.keys(effect)) {
      if (setBy.has(key)) throw new Error(`${setBy.get(key)} and ${name} cannot be given together`);
      setBy.set(key, name);
    }
    Object.assign(attributes, effect);
    notes.push(...(note ? [`${name} ${note}`] : []), ...others);
  }
  return { attributes, notes };
}
