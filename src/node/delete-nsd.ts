import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { volumeOf } from '../../cluster/nsd/disk-finder.js';
import type { Volume } from '../../cluster/nsd/nsd.generated.js';
import { WIPE } from '../../cluster/nsd/nsd-methods.js';
import { isActive, nsdNamed, rivalsOf, serverOf } from '../../cluster/nsd/serving.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { at } from '../stanzas/mistakes.js';
import type { Node } from './node.js';
import { askServer, findOn, freshConfig, spreadConfig } from './nsd-requests.js';

export interface NamedNsd {
  /** What its errors start with. */
  readonly where?: string;
  readonly name: string;
}

export interface StrayLabel {
  readonly volumeId: string;
  readonly nodes: readonly NodeId[];
  /** Where to look first. */
  readonly path?: string;
}

/** Removes free NSDs, all or none, and then wipes their labels. Returns notes on the labels that stay. */
export async function deleteNsds(node: Node, wanted: readonly NamedNsd[]): Promise<string[]> {
  let deleted: NsdConfig[] = [];
  const config = await node.membership.change((draft) => {
    deleted = wanted.map((each) => freeDisk(draft, each));
    draft.nsds = draft.nsds.filter((disk) => !deleted.includes(disk));
  });
  await spreadConfig(node);
  const notes = await Promise.all(deleted.map((disk) => wipeDeleted(node, config, disk)));
  return notes.flat();
}

/** Wipes a label of this cluster that belongs to no NSD. Returns where it was. */
export async function wipeStrayLabel(node: Node, { volumeId, nodes, path = '' }: StrayLabel): Promise<string> {
  const config = await freshConfig(node);
  const live = config.nsds.find((disk) => disk.volumeId === volumeId);
  if (live) throw new Error(`volume ${volumeId} is NSD ${live.name}; delete it by its name`);
  const problems: string[] = [];
  for (const server of nodes) {
    for (const sighting of await findOn(node, server, [{ volumeId, path, blockDevice: path === '' }])) {
      problems.push(sighting.problem);
      if (sighting.path === '') continue;
      const volume: Volume = { volumeId, path: sighting.path, blockDevice: sighting.blockDevice };
      await askServer(node, server, WIPE, { volume, configVersion: config.version });
      return `${sighting.path} of ${nameOf(config, server)}`;
    }
  }
  throw new Error(problems.join('; '));
}

function freeDisk(config: ClusterConfig, { where, name }: NamedNsd): NsdConfig {
  const find = (): NsdConfig => {
    const disk = nsdNamed(config, name);
    if (disk.fileSystem === 0) return disk;
    const owner = config.fileSystems.find(({ id }) => id === disk.fileSystem);
    throw new Error(`NSD ${name} belongs to file system ${owner?.name}; take it out with mmdeldisk first`);
  };
  return where === undefined ? find() : at(where, find);
}

async function wipeDeleted(node: Node, config: ClusterConfig, disk: NsdConfig): Promise<string[]> {
  const server = serverOf(disk);
  try {
    // While a server might wake and write, the label warns whoever would use the disk again.
    const holder = isActive(config, server) ? rivalsOf(disk)[0]?.node : server;
    if (holder) {
      const state = isActive(config, holder) ? 'has not let go of it' : 'is not active';
      throw new Error(`${nameOf(config, holder)}, which served it, ${state}`);
    }
    await askServer(node, server, WIPE, { volume: volumeOf(disk), configVersion: config.version });
    return [];
  } catch (error) {
    const remedy = `mmdelnsd -p ${disk.volumeId} -N ${nameOf(config, server)} --device ${disk.path}`;
    return [`NSD ${disk.name} is deleted, but keeps its label (${messageOf(error)}); to wipe that, run ${remedy}`];
  }
}
