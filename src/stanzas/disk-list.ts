/** The disks and pools that a stanza file, or a list of old colon descriptors, describes. */
import type { DiskUsage } from '../../cluster/membership/nsd-config.generated.js';
import { type Clauses, readClauses } from './clauses.js';
import { at, oneOf, quoted, refuseRepeats } from './mistakes.js';
import { type Stanza, splitStanzas } from './stanza-syntax.js';
import { type Line, loadTextFile } from './text-file.js';
import {
  readBlockSize,
  readCount,
  readDevice,
  readFailureGroup,
  readName,
  readPoolName,
  readServers,
  readUsage,
} from './values.js';

/** What was not given is absent: the defaults depend on the command. */
export interface NsdStanza {
  /** `file:line`, or `descriptor N` on a command line. */
  where: string;
  /** An absolute path. */
  device?: string;
  nsd?: string;
  servers?: string[];
  usage?: DiskUsage;
  failureGroup?: string;
  pool?: string;
}

export interface PoolStanza {
  where: string;
  pool: string;
  blockBytes?: number;
  usage?: DiskUsage;
  layoutMap?: 'cluster' | 'scatter';
  allowWriteAffinity?: boolean;
  writeAffinityDepth?: number;
  blockGroupFactor?: number;
}

export interface DiskList {
  nsds: NsdStanza[];
  pools: PoolStanza[];
}

/** What a descriptor starts with, and so what every `%nsd` stanza must have. */
export type FirstField = 'device' | 'nsd';

const NSD_CLAUSES: Clauses<NsdStanza> = {
  device: (value) => ({ device: readDevice(value) }),
  nsd: (value) => ({ nsd: readName('NSD', value) }),
  servers: (value) => ({ servers: readServers(value) }),
  usage: (value) => ({ usage: readUsage(value) }),
  failureGroup: (value) => ({ failureGroup: readFailureGroup(value) }),
  pool: (value) => ({ pool: readPoolName(value) }),
  thinDiskType: () => ({}),
};

const POOL_CLAUSES: Clauses<PoolStanza> = {
  pool: (value) => ({ pool: readPoolName(value) }),
  blockSize: (value) => ({ blockBytes: readBlockSize(value) }),
  usage: (value) => ({ usage: readUsage(value) }),
  layoutMap: (value) => ({ layoutMap: oneOf('layoutMap', value, ['cluster', 'scatter']) }),
  allowWriteAffinity: (value) => ({ allowWriteAffinity: oneOf('allowWriteAffinity', value, ['yes', 'no']) === 'yes' }),
  writeAffinityDepth: (value) => ({ writeAffinityDepth: readCount('writeAffinityDepth', value, 0, 2) }),
  blockGroupFactor: (value) => ({ blockGroupFactor: readCount('blockGroupFactor', value, 1, 1024) }),
  performancePool: () => ({}),
};

/** All but the first two belong to commands of GPFS that may share a file with these. */
const KINDS = ['%nsd', '%pool', '%vdisk', '%pdisk', '%da', '%rg', '%node'];
const DESCRIPTOR_FIELDS = 7;

/** Returns at least one NSD, and none twice. */
export function readDiskList(source: { file: string } | { descriptors: string }, firstField: FirstField): DiskList {
  if ('file' in source) {
    return interpret(source.file, splitStanzas(source.file, loadTextFile(source.file).text), firstField);
  }
  const lines = source.descriptors
    .split(/[;\n]/)
    .filter((content) => content.trim() !== '')
    .map((content, index) => ({ where: `descriptor ${index + 1}`, offset: 0, whole: content, content }));
  return interpret('the list of descriptors', lines, firstField);
}

export function interpret(origin: string, entries: readonly (Stanza | Line)[], firstField: FirstField): DiskList {
  const { nsds, pools }: DiskList = { nsds: [], pools: [] };
  for (const entry of entries) {
    const { where } = entry;
    if (!('kind' in entry)) {
      nsds.push({ where, ...at(where, () => readDescriptor(entry.content, firstField)) });
      continue;
    }
    const kind = at(where, () => oneOf('stanza', entry.kind, KINDS));
    if (kind === '%nsd') nsds.push({ where, ...readClauses(entry, NSD_CLAUSES, firstField) });
    if (kind === '%pool') pools.push({ where, ...readClauses(entry, POOL_CLAUSES, 'pool') });
  }
  if (nsds.length === 0) throw new Error(`${origin} describes no disk`);
  refuseRepeats(nsds, ({ nsd }) => nsd && `NSD ${nsd}`);
  refuseRepeats(pools, ({ pool }) => `pool ${pool}`);
  if (firstField === 'device') {
    refuseRepeats(nsds, ({ device, servers }) => `device ${device}${servers ? ` of ${servers[0]}` : ''}`);
  }
  return { nsds, pools };
}

export function descriptorFields(content: string): string[] {
  return content.split(':').map((field) => field.trim());
}

/** `Disk:Servers:BackupServers:Usage:FailureGroup:Name:Pool`. Once the disk is an NSD, servers and name are reserved. */
function readDescriptor(content: string, firstField: FirstField): Partial<NsdStanza> {
  const fields = descriptorFields(content);
  const [first = '', primary, backup, usage, failureGroup, name, pool] = fields;
  if (first === '' || /\s/.test(first) || fields.slice(DESCRIPTOR_FIELDS).some((field) => field !== '')) {
    throw new Error(
      `${quoted(content.trim())} is neither NAME=VALUE nor a descriptor, Disk:Servers:Backup:Usage:FailureGroup:Name:Pool`,
    );
  }
  if (fields.length === 2 && Object.keys(NSD_CLAUSES).some((key) => key.toLowerCase() === first.toLowerCase())) {
    throw new Error(`a clause is written ${first}=VALUE`);
  }
  const values: Record<string, string | undefined> = { [firstField]: first, usage, failureGroup, pool };
  if (firstField === 'device') {
    if (backup && !primary) throw new Error(`backup server ${quoted(backup)} needs a primary server`);
    Object.assign(values, { servers: primary && `${primary},${backup ?? ''}`, nsd: name });
  } else if (first.includes('/')) {
    throw new Error(`${quoted(first)} is a device, not an NSD; mmcrnsd makes it one and rewrites its descriptor`);
  }
  return Object.assign({}, ...Object.entries(values).map(([key, value]) => value && NSD_CLAUSES[key]?.(value)));
}
