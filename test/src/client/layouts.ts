/** Gives a simulated file system, while it is still empty, the pools and rules that a test needs. */
import { reachAllNodes } from '../../../src/client/controls.js';
import { changePlacement, describeFile } from '../../../src/client/placement/file-attributes.js';
import { restripeStep } from '../../../src/client/placement/restripe-file.js';
import { committedRecord } from '../../../src/client/placement/survey.js';
import { blocksMethod } from '../../../src/manager/protocol.js';
import { assignDisks } from '../../../src/node/disk-roles.js';
import { patternBytes } from '../../sim/paths.js';
import { codeOf } from '../../sim/scenario.js';

export const BLOCK = 64 << 10;
export const MIB = 1 << 20;

/** `edit` gets the drafts of the file system and of its disks, in the order of their hosts. */
export async function configure(cluster, edit): Promise<void> {
  const { node, host } = cluster.hosts.find(({ node }) => node);
  const { version } = await node.membership.change((config) => edit(config.fileSystems[0], config.nsds, config));
  await reachAllNodes(host.context, version);
}

/** A stanza for the disk of each host. */
export function layOut(cluster, stanzas, pools = []): Promise<void> {
  return configure(cluster, (fileSystem, disks, config) => {
    for (const disk of disks) disk.fileSystem = 0;
    const named = stanzas.map((stanza, at) => ({ ...stanza, where: `${at}`, nsd: disks[at].name }));
    assignDisks(config, fileSystem, named, pools);
  });
}

/** The file commands, as one host's daemon runs them. */
export function adminOn(host, paths) {
  const { volume } = host.host;
  return {
    facts: async (path) => describeFile(volume, await paths.resolve(path)),
    change: async (path, change) => changePlacement(volume, await paths.resolve(path), { checkRoom: true, ...change }),
    async restripe(path, mode = 'placement') {
      const ino = await paths.resolve(path);
      const total = { stuck: 0, lost: 0 };
      for (let start = 0; start !== undefined; ) {
        const { stuck, lost, next } = await restripeStep(volume, ino, mode, start);
        [total.stuck, total.lost, start] = [total.stuck + stuck, total.lost + lost, next];
      }
      return total;
    },
    /** For each extent, the hosts of its copies, first copy first. */
    async places(path): Promise<number[][]> {
      const ino = await paths.resolve(path);
      await committedRecord(volume.current, ino);
      const { extents } = await volume.current.link.call(blocksMethod, { ino, start: 0, limit: 1024 });
      const hostOf = ({ disk }) => volume.context.cluster.config().nsds.find(({ id }) => id === disk).servers[0];
      return extents.map(({ extent }) => extent.copies.map(hostOf));
    },
  };
}

export const hostsIn = (places: number[][]): number[] => [...new Set(places.flat())].sort();
export const copiesIn = (places: number[][]): number[] =>
  [...new Set(places.map((hosts) => new Set(hosts).size))].sort();

/** Writes until that fails. What was accepted must then be committed, and read back right. */
export async function fill(paths, path, from = 0): Promise<{ code: string; size: number }> {
  const handle = await paths.open(path);
  let size = from;
  const code = await codeOf(async () => {
    for (; ; size += BLOCK) await paths.fs.write(handle, size, patternBytes(size, BLOCK), {});
  });
  await paths.fs.sync(handle);
  if (size > from && !(await paths.pread(handle, size - BLOCK, BLOCK)).equals(patternBytes(size - BLOCK, BLOCK))) {
    throw new Error('the last block that was accepted is wrong');
  }
  paths.fs.release(handle);
  return { code, size };
}
