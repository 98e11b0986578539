/**
 * An administrator who takes, checks, restores and deletes snapshots, each time through another node. Only a fileset of
 * its own is restored, so that the other workloads go on. Its writes there are never synced.
 */
import { isDeepStrictEqual } from 'node:util';
import type { FileLedger } from './ledgers.js';
import type { Run } from './records.js';
import { FILE_SYSTEM } from './rig.js';
import type { Verdict, Violation } from './verdict.js';

const FILESET = 'restored';
const NAMES = ['a', 'b', 'c', 'd', 'e'];
const SIZES = [1, 8, 40, 300, 2400];
const MAX_SNAPSHOTS = 5;
/** Of the other workloads' files, in a global snapshot. */
const SAMPLED_FILES = 4;

/** By name, the write that made each record. */
type Tree = Record<string, number[]>;

interface Snapshot {
  readonly name: string;
  readonly global: boolean;
  /** As it was first read. */
  readonly tree: Tree;
  readonly samples: Map<string, Run[]>;
}

/** The cluster, as the administrator may use it. */
export interface Desk {
  /** One step on a node chosen at random. Resolves with whether it succeeded. */
  attempt(workload: string, work: (node: number) => Promise<unknown>): Promise<boolean>;
  /** Repeats such steps until one succeeds. */
  insist<T>(workload: string, work: (node: number) => Promise<T>): Promise<T>;
  /** A call of file-worker.ts. */
  call<T>(node: number, call: string, request: object): Promise<T>;
  /** Rejects if the command fails. */
  shoal(node: number, ...args: string[]): Promise<string>;
  mountPoint(node: number): string;
  below(limit: number): number;
  pickFile(): FileLedger;
}

export class SnapshotWorkload {
  private readonly snapshots: Snapshot[] = [];
  private live: Tree = {};
  /** By node, when it made the first of the changes that only its cache may hold. */
  private readonly unsyncedSince = new Map<number, number>();
  private lastNumber = 0;

  constructor(
    private readonly desk: Desk,
    private readonly verdict: Verdict,
  ) {}

  async prepare(node: number): Promise<void> {
    const { desk } = this;
    await desk.shoal(node, 'mmcrfileset', FILE_SYSTEM, FILESET, '--inode-space', 'new');
    await desk.shoal(node, 'mmlinkfileset', FILE_SYSTEM, FILESET, '-J', `${desk.mountPoint(node)}/chaos/${FILESET}`);
  }

  async round(): Promise<void> {
    const { snapshots, desk } = this;
    await this.change();
    await this.take(this.verdict.snapshots.taken % 2 === 1);
    await this.change();
    const own = snapshots.filter(({ global }) => !global);
    if (own.length > 0) await this.restore(own[desk.below(own.length)] as Snapshot);
    await this.check(snapshots[desk.below(snapshots.length)] as Snapshot);
    if (snapshots.length > 1 + desk.below(MAX_SNAPSHOTS)) await this.deleteOne();
  }

  async finish(): Promise<void> {
    while (this.snapshots.length > 0) await this.deleteOne();
  }

  private async change(): Promise<void> {
    const { desk } = this;
    for (let left = 1 + desk.below(3); left > 0; left--) {
      await desk.attempt('changer of a fileset', async (node) => {
        if (!this.unsyncedSince.has(node)) this.unsyncedSince.set(node, performance.now());
        const name = NAMES[desk.below(NAMES.length)] as string;
        const { [name]: old = [], ...others } = this.live;
        if (old.length > 0 && desk.below(4) === 0) {
          this.live = others;
          return desk.call(node, 'remove', { name: `${FILESET}/${name}` });
        }
        const [write, first] = [++this.lastNumber, desk.below(Math.min(old.length, 1000) + 1)];
        const count = SIZES[desk.below(SIZES.length)] as number;
        const writes = [...old.slice(0, first), ...new Array<number>(count).fill(write), ...old.slice(first + count)];
        this.live = { ...others, [name]: writes };
        return desk.call(node, 'scribble', { name: `${FILESET}/${name}`, write, birth: 1, first, count });
      });
    }
  }

  private async take(global: boolean): Promise<void> {
    const { desk, verdict } = this;
    const name = `s${++this.lastNumber}`;
    const files = new Set(Array.from({ length: global ? SAMPLED_FILES : 0 }, () => desk.pickFile()));
    const checks = [...files].map((file) => ({ file, check: file.expect({ node: file.owner, snapshot: name }) }));
    await this.bringAbout('mmcrsnapshot', { name, global }, true);
    verdict.snapshots.taken++;
    const snapshot = { name, global, tree: await this.readTree(pathOf({ name, global })), samples: new Map() };
    // A node that a fault has touched may have lost what it had not synced.
    if (![...this.unsyncedSince].some(([node, sinceMs]) => verdict.hasTouched(node, sinceMs))) {
      this.compare('lost', `snapshot ${name}`, snapshot.tree, this.live);
    }
    this.unsyncedSince.clear();
    this.live = snapshot.tree;
    for (const { file, check } of checks) {
      snapshot.samples.set(file.name, await this.readSample(name, file.name));
      check(snapshot.samples.get(file.name));
    }
    this.snapshots.push(snapshot);
  }

  private async restore({ name, tree }: Snapshot): Promise<void> {
    const { desk } = this;
    await desk.insist('mmrestorefs', (node) => desk.shoal(node, 'mmrestorefs', FILE_SYSTEM, name, '-j', FILESET));
    this.compare('wrong', `the fileset, restored from ${name},`, await this.readTree(FILESET), tree);
    this.unsyncedSince.clear();
    this.live = tree;
    this.verdict.snapshots.restored++;
  }

  private async check(snapshot: Snapshot): Promise<void> {
    const { name, tree, samples } = snapshot;
    this.compare('wrong', `snapshot ${name}, read again,`, await this.readTree(pathOf(snapshot)), tree);
    for (const [file, runs] of samples) {
      if (isDeepStrictEqual(await this.readSample(name, file), runs)) continue;
      this.verdict.violate('wrong', `${file} has changed in snapshot ${name}`);
    }
    this.verdict.snapshots.checked++;
  }

  private async deleteOne(): Promise<void> {
    const [snapshot] = this.snapshots.splice(this.desk.below(this.snapshots.length), 1) as [Snapshot];
    await this.check(snapshot);
    await this.bringAbout('mmdelsnapshot', snapshot, false);
    this.verdict.snapshots.deleted++;
  }

  /** A command whose node died under it may have had its effect. */
  private async bringAbout(command: string, { name, global }: Named, exists: boolean): Promise<void> {
    const { desk } = this;
    let tried = false;
    await desk.insist(command, async (node) => {
      if (tried && (await desk.shoal(node, 'mmlssnapshot', FILE_SYSTEM, '-Y')).includes(`:${name}:`) === exists) return;
      tried = true;
      await desk.shoal(node, command, FILE_SYSTEM, name, ...(global ? [] : ['-j', FILESET]));
    });
  }

  private async readTree(name: string): Promise<Tree> {
    const { desk } = this;
    const read = (node: number): Promise<Record<string, Run[]>> => desk.call(node, 'readDirectory', { name });
    const files = Object.entries(await desk.insist('reader of snapshots', read));
    return Object.fromEntries(
      files.map(([file, runs]) => [file, runs.flatMap(({ write, count }) => new Array<number>(count).fill(write))]),
    );
  }

  private readSample(snapshot: string, file: string): Promise<Run[]> {
    const name = `../.snapshots/${snapshot}/chaos/${file}`;
    return this.desk.insist('reader of snapshots', (node) => this.desk.call<Run[]>(node, 'read', { name }));
  }

  private compare(violation: Violation, what: string, found: Tree, expected: Tree): void {
    if (isDeepStrictEqual(found, expected)) return;
    this.verdict.violate(violation, `${what} holds ${describe(found)}; expected ${describe(expected)}`);
  }
}

type Named = Pick<Snapshot, 'name' | 'global'>;

/** Of the fileset in a snapshot, from the workloads' directory. */
function pathOf({ name, global }: Named): string {
  return global ? `../.snapshots/${name}/chaos/${FILESET}` : `${FILESET}/.snapshots/${name}`;
}

function describe(tree: Tree): string {
  const files = Object.entries(tree).map(([name, writes]) => `${name}: ${writes.length} of ${[...new Set(writes)]}`);
  return `{${files.sort().join('; ')}}`;
}
