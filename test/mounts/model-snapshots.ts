/** Snapshots of the fileset that holds the model's tree. A local copy stands for each. */
import { basename, dirname } from 'node:path';
import type { Demo, Sides } from './demo.js';
import { shell } from './user.js';

export interface Snapshot {
  readonly name: string;
  /** The local copy. */
  readonly copy: string;
  /** The tree in the snapshot, through each node. */
  readonly sides: Sides;
}

export class ModelSnapshots {
  readonly all: Snapshot[] = [];
  /** The live tree. It is not the fileset's root, which would list `.snapshots`. */
  readonly sides: Sides;
  readonly local: string;
  private readonly fileset: string;
  private commands = 0;

  constructor(
    private readonly demo: Demo,
    private readonly workplace: Sides,
    private readonly scratch: string,
  ) {
    this.fileset = basename(workplace[0]);
    this.sides = this.below('tree');
    this.local = `${scratch}/tree`;
  }

  async prepare(): Promise<void> {
    await this.demo.shoal(1, 'mmcrfileset', 'fs0', this.fileset, '--inode-space', 'new');
    await this.demo.shoal(1, 'mmlinkfileset', 'fs0', this.fileset, '-J', dirname(this.sides[0]));
    for (const tree of [this.sides[0], this.local]) await shell('chmod 755 .; mkdir -m 777 tree', dirname(tree));
  }

  async take(): Promise<void> {
    const name = `s${this.commands}`;
    await this.command('mmcrsnapshot', name);
    await shell(`cp -a tree ${name}`, this.scratch);
    this.all.push({ name, copy: `${this.scratch}/${name}`, sides: this.below(`.snapshots/${name}/tree`) });
  }

  async restore({ name }: Snapshot): Promise<void> {
    await this.command('mmrestorefs', name);
    await shell(`rm -r tree; cp -a ${name} tree`, this.scratch);
  }

  async delete(snapshot: Snapshot): Promise<void> {
    await this.command('mmdelsnapshot', snapshot.name);
    this.all.splice(this.all.indexOf(snapshot), 1);
  }

  private below(path: string): Sides {
    return this.workplace.map((side) => `${side}/fileset/${path}`) as Sides;
  }

  private command(command: string, snapshot: string): Promise<string> {
    return this.demo.shoal(1 + (this.commands++ % 3), command, 'fs0', snapshot, '-j', this.fileset);
  }
}
