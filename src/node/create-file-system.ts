import { nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { settingsOf } from '../../cluster/membership/settings.js';
import { isUp } from '../../cluster/nsd/serving.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { dataDisks, MAX_COPIES, SYSTEM_POOL } from '../../cluster/space/pools.js';
import type { NsdStanza, PoolStanza } from '../stanzas/disk-list.js';
import { assignDisks } from './disk-roles.js';
import { type Attributes, setAttributes } from './file-system-attributes.js';
import { reconcileMembers } from './members.js';
import { randomHex } from './naming.js';
import type { Node } from './node.js';

const MIN_BLOCK_BYTES = 16 << 10;
const MAX_BLOCK_BYTES = 4 << 20;
const DEFAULT_BLOCK_BYTES = 1 << 20;
const DEFAULT_COPIES = 2;
const FORMAT_MS = 30_000;

export interface NewFileSystem extends Attributes {
  readonly name: string;
  /** The names of NSDs, or their stanzas. */
  readonly disks: readonly (string | NsdStanza)[];
  readonly pools?: readonly PoolStanza[];
  readonly blockBytes?: number;
}

/** Commits the configuration, after which the members format the file system. Resolves with notes for the user. */
export async function createFileSystem(node: Node, wanted: NewFileSystem): Promise<string[]> {
  const { disks, pools = [], blockBytes, ...attributes } = wanted;
  const { name, maxDataCopies = MAX_COPIES, dataCopies = Math.min(DEFAULT_COPIES, maxDataCopies) } = attributes;
  const { runtime } = node.options;
  const stanzas = disks.map((nsd, index) => (typeof nsd === 'string' ? { where: `disk ${index + 1}`, nsd } : nsd));
  const nameSeed = Number.parseInt(randomHex(runtime, 8), 16);
  let notes: string[] = [];
  await node.membership.change((config) => {
    if (config.fileSystems.some((other) => other.name === name)) throw new Error(`file system ${name} already exists`);
    const fileSystem: FileSystemConfig = {
      ...FileSystemConfig.decode(new Uint8Array()),
      id: ++config.lastFileSystemId,
      name,
      blockBytes: checkedBlockSize(config, blockBytes ?? blockSizeOfPools(config, stanzas, pools)),
      nameSeed,
      createdMs: Math.floor(runtime.clock.wallMs()),
      pools: [{ ...SYSTEM_POOL }],
      maxMetadataCopies: MAX_COPIES,
      automaticMount: 'yes',
    };
    config.fileSystems.push(fileSystem);
    const assigned = assignDisks(config, fileSystem, stanzas, pools);
    const down = assigned.disks.filter((disk) => !isUp(config, disk));
    notes = [...assigned.notes, ...down.map((disk) => `NSD ${disk.name} is down, and gets no data until it is up`)];
    reconcileMembers(config, fileSystem);
    if (dataDisks(config, fileSystem.id).length === 0) {
      throw new Error(`file system ${name} needs a disk that may hold data`);
    }
    fileSystem.founder = chooseFounder(config, fileSystem);
    notes.push(...setAttributes(config, fileSystem, { ...attributes, dataCopies, maxDataCopies }));
  });
  return notes;
}

/** Resolves once a new file system can be mounted on every active node, and each active member has its metadata. */
export async function waitUntilFormatted(node: Node, name: string): Promise<void> {
  const host = node.host(name);
  const state = await host?.groupState(FORMAT_MS, ({ voters }) =>
    host.context.fileSystem().members.every((id) => voters.includes(id) || !isActive(node.membership.config(), id)),
  );
  if (!state) {
    throw new Error(`${name} is created, but its members have not all formatted it yet: see mmlsmgr and mmgetstate -a`);
  }
  await node.spreadConfig();
}

function isActive(config: ClusterConfig, id: NodeId): boolean {
  return (nodeOf(config, id)?.incarnation ?? 0) > 0;
}

function chooseFounder(config: ClusterConfig, { name, members }: FileSystemConfig): NodeId {
  const founder = members.find((id) => isActive(config, id));
  if (founder !== undefined) return founder;
  const names = members.map((id) => nameOf(config, id)).join(', ');
  throw new Error(`none of the nodes that would keep the metadata of ${name} is active (${names}): run mmstartup`);
}

/** The largest size that a pool with data asks for. Metadata is not kept in blocks. */
function blockSizeOfPools(config: ClusterConfig, disks: readonly NsdStanza[], pools: readonly PoolStanza[]): number {
  const holdsData = ({ pool, usage: poolUsage }: PoolStanza): boolean =>
    poolUsage !== 'metadata-only' &&
    disks.some((stanza) => {
      const disk = config.nsds.find(({ name }) => name === stanza.nsd);
      const usage = stanza.usage ?? disk?.usage;
      return (stanza.pool ?? disk?.pool) === pool && usage !== 'metadata-only' && usage !== 'desc-only';
    });
  const sizes = pools.filter(holdsData).flatMap(({ blockBytes }) => blockBytes ?? []);
  return sizes.length > 0 ? Math.min(MAX_BLOCK_BYTES, Math.max(...sizes)) : DEFAULT_BLOCK_BYTES;
}

function checkedBlockSize(config: ClusterConfig, bytes: number): number {
  const { maxBlockBytes } = settingsOf(config);
  if (bytes > maxBlockBytes && bytes <= MAX_BLOCK_BYTES) {
    throw new Error(`blocks of ${bytes / 1024} KiB exceed maxblocksize (${maxBlockBytes / 1024} KiB): see mmchconfig`);
  }
  if (Number.isInteger(Math.log2(bytes)) && bytes >= MIN_BLOCK_BYTES && bytes <= MAX_BLOCK_BYTES) return bytes;
  throw new Error(`the block size must be a power of two from 16 KiB to 4 MiB, not ${bytes / 1024} KiB`);
}
