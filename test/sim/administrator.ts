/** The operations of a lane on filesets and snapshots, drawn at random and made on real nodes. */
import { constants } from 'node:fs';
import * as administration from '../../src/client/administration.js';
import { Refusal } from '../../src/manager/catalog/protocol.js';
import { getLabel, NAMES } from './calls.js';
import type { SimCluster, SimHost } from './cluster.js';
import { CATALOG, filesetsIn, isLive } from './model-catalog.js';
import { describeBytes, describeInode } from './model-inodes.js';
import { Paths } from './paths.js';

const CHANGES = { ...administration };
const MAX_FILESETS = 3;
const MAX_SNAPSHOTS = 4;
/** What another lane is doing. */
const PASSING = /is being (restored|deleted)/;
/** The refusals that the model knows of. */
const EXPECTED = /junction|newer than the snapshot/;

export interface Ground {
  /** Of the lane's directory. */
  readonly tag: number;
  /** The independent fileset that it lies in, and that is restored. Absent to restore the whole file system. */
  readonly fileset?: string;
  /** The paths of that fileset's root, and from there to the lane. */
  readonly junction: string;
  readonly path: string;
}

export class Administrator {
  /** The tags of the filesets' roots by their inode numbers, since a new root belongs to nobody. */
  readonly roots = new Map<number, number>();
  private readonly globals = new Set<string>();

  constructor(
    private readonly cluster: SimCluster,
    private readonly ground: Ground,
  ) {}

  /** `directories` are those whose inode numbers are known. */
  draw(id: number, state, directories: number[]) {
    const { random } = this.cluster;
    const pick = (items) => items[Math.floor(random() * items.length)];
    const filesets = filesetsIn(state);
    const linked = pick(filesets.filter((tag) => state.get(tag).parent));
    const unlinked = pick(filesets.filter((tag) => !state.get(tag).parent));
    const snapshots = Object.keys(state.get(CATALOG).saved);
    const snapshot = pick(snapshots);
    const into = pick(directories.filter((tag) => isLive(state, tag) || random() < 0.2)) ?? this.ground.tag;
    const choices = [
      [filesets.length < MAX_FILESETS ? 2 : 0, { kind: 'createFileset', tag: id }],
      [unlinked ? 8 : 0, { kind: 'linkFileset', fileset: unlinked, into, name: pick([...NAMES, 'e']) }],
      [linked ? 2 : 0, { kind: 'unlinkFileset', fileset: linked }],
      [unlinked ? 2 : 0, { kind: 'deleteFileset', fileset: unlinked }],
      [snapshots.length < MAX_SNAPSHOTS ? 4 : 0, { kind: 'createSnapshot', snapshot: `s${id}` }],
      [snapshot ? snapshots.length - 0.5 : 0, { kind: 'deleteSnapshot', snapshot }],
      [snapshot ? 3 : 0, { kind: 'restoreSnapshot', snapshot }],
      [snapshot ? 2 : 0, { kind: 'readSnapshot', snapshot }],
      [snapshot ? 2 : 0, { kind: 'diff', snapshot, other: pick([undefined, ...snapshots]) }],
    ];
    let left = random() * choices.reduce((sum, [weight]) => sum + weight, 0);
    const [, operation] = choices.find(([weight]) => {
      left -= weight;
      return left < 0;
    });
    return { id, top: this.ground.tag, ...operation, changes: !['readSnapshot', 'diff'].includes(operation.kind) };
  }

  /** Carries out a change exactly once, through as many nodes as it takes. */
  async change(operation, inoOf: (tag: number) => number): Promise<string> {
    const { kind, tag, fileset, into, name, snapshot } = operation;
    const { random } = this.cluster;
    const space = this.ground.fileset;
    if (kind === 'createSnapshot' && (!space || random() < 0.5)) this.globals.add(snapshot);
    const named = { name: snapshot, fileset: this.globals.has(snapshot) ? undefined : space };
    const request = {
      createFileset: { name: `f${tag}`, space, attributes: {} },
      linkFileset: { name: `f${fileset}`, directory: inoOf(into), junction: name },
      unlinkFileset: { name: `f${fileset}`, force: true },
      deleteFileset: { name: `f${fileset}`, force: true },
      createSnapshot: named,
      deleteSnapshot: named,
      restoreSnapshot: { name: snapshot, fileset: space },
    }[kind];
    const result = await this.insist((volume) => CHANGES[kind](volume, request).then(() => 'ok'));
    if (kind === 'createFileset') {
      const { filesets } = await this.insist(administration.readCatalog);
      this.roots.set(filesets.find((each) => each.name === request.name).root, tag);
    }
    return result;
  }

  /** Resolves with the result in the model's words, or with nothing if a fault got in the way. */
  async look(host: SimHost, operation): Promise<string | undefined> {
    const { junction, path } = this.ground;
    const { snapshot } = operation;
    try {
      if (operation.kind === 'diff') return await this.diff(host, operation);
      const top = this.globals.has(snapshot)
        ? `/.snapshots/${snapshot}${junction}`
        : `${junction}/.snapshots/${snapshot}`;
      const paths = new Paths(host.fs);
      return (await this.describe(paths, await paths.resolve(top + path), '')).join('; ');
    } catch (error) {
      if (error instanceof Refusal && (PASSING.test(error.message) || /cut short/.test(error.message)))
        return undefined;
      if (!error.code) throw error;
      return error.code;
    }
  }

  private async describe(paths: Paths, directory: number, path: string): Promise<string[]> {
    const { fs } = paths;
    const lines = [];
    for (const name of await paths.namesIn(directory)) {
      const found = await fs.lookup(directory, name);
      const isDirectory = (found.mode & constants.S_IFMT) === constants.S_IFDIR;
      const tag = found.uid || this.roots.get(found.ino % 2 ** 40);
      const line = `${path}/${name} ${describeInode(tag, found, isDirectory)}`;
      if (isDirectory) {
        lines.push(line, ...(await this.describe(paths, found.ino, `${path}/${name}`)));
        continue;
      }
      const handle = await fs.open(found.ino, { flags: constants.O_RDONLY });
      try {
        const contents = describeBytes(await fs.read(handle, 0, 4 << 20, false));
        lines.push(`${line} ${contents} ${await getLabel(fs, found.ino).catch(({ code }) => code)}`);
      } finally {
        fs.release(handle);
      }
    }
    return lines;
  }

  private async diff({ host }: SimHost, operation): Promise<string> {
    const { fileset, path: prefix } = this.ground;
    const comparison = { from: operation.snapshot, to: operation.other, fileset };
    let page = await administration.diffSnapshots(host.volume, comparison);
    const all = [...page.changes];
    while (page.cursor) {
      page = await administration.diffSnapshots(host.volume, comparison, page.cursor);
      all.push(...page.changes);
    }
    const changes = all.filter(({ path }) => path.startsWith(`${prefix}/`));
    const pathsOf = (kinds, field = 'path') =>
      changes.filter(({ kind }) => kinds.includes(kind)).map((change) => change[field].slice(prefix.length));
    operation.changed = pathsOf(['changed']);
    const gone = [...pathsOf(['deleted']), ...pathsOf(['renamed'], 'oldPath')].map((path) => `-${path}`);
    return [...gone, ...pathsOf(['created', 'renamed']).map((path) => `+${path}`)].sort().join(' ');
  }

  /** Each node repeats the request under the same id, as one does for a new manager. */
  private async insist(work) {
    const { cluster } = this;
    for (let draw = cluster.random(); ; await cluster.sleep(100)) {
      const serving = cluster.hosts.filter(({ isServing }) => isServing);
      const host = serving[Math.floor(cluster.random() * serving.length)];
      const context = { runtime: { random: () => draw } };
      try {
        const result = await host?.call(() => {
          const { volume } = host.host;
          return work({ context, call: (call) => volume.call(call) });
        });
        if (result) return result;
      } catch (error) {
        if (error instanceof Refusal && EXPECTED.test(error.message)) return 'refused';
        if (error instanceof Refusal && PASSING.test(error.message)) draw = cluster.random();
        else if (!error.errno) throw error;
      }
    }
  }
}
