import { serverOf } from '../../../cluster/nsd/serving.js';
import { deviceRanges } from '../../../cluster/space/space.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { blockKey, entryKey, extentKey, inodeKey } from '../../../src/metadata/keys.js';
import { nameHash } from '../../../src/metadata/name-hash.js';
import { BlockRecord, ExtentRecord, InodeRecord } from '../../../src/metadata/records.generated.js';
import { SimCluster } from '../../sim/cluster.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { SimProcess } from '../../sim/process.js';

export const BIG = patternBytes(1, 3 * 65_536);

/** A simulated cluster with a small tree, and ways to damage it. Its last node is no member of the metadata group. */
export class Bench {
  /** By path. */
  readonly inos: Record<string, number> = {};

  constructor(readonly cluster: SimCluster) {}

  static async create(options = {}): Promise<Bench> {
    const bench = new Bench(await SimCluster.create({ clients: 1, ...options }));
    await bench.cluster.run(async () => {
      const { paths } = bench;
      for (const path of ['d', 'd/sub', 'd/sub/deep']) await paths.mkdir(path);
      await paths.write('d/sub/small', 'hello');
      await paths.write('d/big', BIG, { sync: true });
      for (const path of ['', 'd', 'd/sub', 'd/sub/deep', 'd/sub/small', 'd/big']) {
        bench.inos[path] = await paths.resolve(path);
      }
    });
    return bench;
  }

  get client() {
    return this.cluster.hosts.at(-1);
  }

  get paths(): Paths {
    return new Paths(this.client.fs);
  }

  get state() {
    return this.cluster.manager().host.member.replica.state;
  }

  check(repair = false) {
    return this.cluster.run(() => checkFileSystem(this.client.host, { repair }));
  }

  entryKey(directory: string, name: string): string {
    return entryKey(this.inos[directory], nameHash(this.client.host.context.fileSystem().nameSeed, name), name);
  }

  /** Of a block of `d/big`. */
  extentId(index = 0): number {
    return BlockRecord.decode(this.state.get(blockKey(this.inos['d/big'], index))).pieces[0].extent;
  }

  extent(index = 0): ExtentRecord {
    return ExtentRecord.decode(this.state.get(extentKey(this.extentId(index))));
  }

  hostOfDisk(disk: number) {
    return this.cluster.hosts[serverOf(this.client.node.membership.config().nsds.find(({ id }) => id === disk)) - 1];
  }

  flipBit({ disk, runs }, offset = 0): void {
    this.hostOfDisk(disk).device.flipBit(deviceRanges(runs, offset, 1)[0].offset);
  }

  /** The change that gives a record other fields. */
  edit(key: string, codec, fields) {
    const record = codec.decode(this.state.get(key));
    return [key, codec.encode({ ...record, ...(typeof fields === 'function' ? fields(record) : fields) })];
  }

  editInode(path: string, fields) {
    return this.edit(inodeKey(this.inos[path]), InodeRecord, fields);
  }

  editExtent(fields, index = 0) {
    return this.edit(extentKey(this.extentId(index)), ExtentRecord, fields);
  }

  /** Writes to the members' stores while the cluster is down, so that no cache knows better. */
  async damage(changes, victims = this.cluster.hosts.filter(({ device }) => device)): Promise<void> {
    const { cluster } = this;
    await cluster.run(async () => {
      await cluster.sleep(1000);
      for (const host of cluster.hosts) host.kill();
      for (const host of victims) {
        const editor = new SimProcess(cluster.scheduler, 'editor', 1, {}, []);
        const store = await host.stores.provider(editor).open('fs1-state');
        await store.write(new Map(changes));
        await store.close();
      }
      await Promise.all(cluster.hosts.map((host) => host.start()));
    });
    if (!(await cluster.scheduler.runUntil(() => cluster.isWhole(), 30_000))) throw new Error('no restart');
    // The sessions of before end, and those of now begin.
    await cluster.run(() => Promise.all(cluster.hosts.map(({ fs }) => fs.getAttributes(fs.root))));
    await cluster.scheduler.runFor(300);
  }
}
