import test from 'ava';
import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import { deviceRanges } from '../../../cluster/space/space.js';
import { changeDisks } from '../../../src/maintenance/disks/change.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { watchJob } from '../../../src/maintenance/jobs/jobs.js';
import { extentKeys } from '../../../src/metadata/keys.js';
import { ExtentRecord } from '../../../src/metadata/records.generated.js';
import { addNode } from '../../../src/node/add-node.js';
import { createFileSystem } from '../../../src/node/create-file-system.js';
import { createNsd } from '../../../src/node/create-nsd.js';
import { Node } from '../../../src/node/node.js';
import { SimCluster, SimHost } from '../../sim/cluster.js';
import { SimDevice } from '../../sim/device.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { SimProcess } from '../../sim/process.js';

export const BLOCK = 64 << 10;

export const stanza = (nsd: string, fields = {}) => ({ where: 'test', nsd, ...fields });

/** A machine with any number of disks. */
class DiskHost extends SimHost {
  constructor(
    private readonly site: Site,
    id: number,
  ) {
    super(site, id, 0);
  }

  override async start({ found = false } = {}): Promise<void> {
    const { scheduler, network, random, devices } = this.site;
    const process = new SimProcess(scheduler, `node${this.id}`, Math.floor(random() * 2 ** 31), {}, this.errors);
    this.process = process;
    this.node = await Node.start({
      self: this.id,
      transport: network.attach(this.id, process),
      runtime: process.runtime,
      stores: this.stores.provider(process),
      devices: { open: async (path) => devices[path].open(process) },
      config: ClusterConfig.decode(this.savedConfig),
      found,
      saveConfig: async (config) => {
        if (process.alive) this.savedConfig = ClusterConfig.encode(config);
      },
      onFailure: (error) => process.runtime.log.error(error.stack),
    });
    this.isServing = true;
  }
}

/**
 * A simulated cluster for disk maintenance. A disk's name says where it is: `2b` is the second disk of node 2, in failure
 * group 2. The first three nodes have votes. The last has no disk, stays up, and runs the commands.
 */
export class Site extends SimCluster {
  readonly devices: Record<string, SimDevice> = {};
  /** What each file must hold. */
  readonly files = new Map<string, Buffer>();

  static async build({ seed = 1, disks, spares = [], diskBytes = 64 << 20, settings = {}, ...attributes }) {
    const site = new Site(seed, undefined);
    const stanzas = disks.map((disk) => (typeof disk === 'string' ? stanza(disk) : disk));
    const names = [...stanzas.map(({ nsd }) => nsd), ...spares];
    const count = Math.max(3, ...names.map((name) => Number(name[0]))) + 1;
    await site.run(async () => {
      for (let id = 1; id <= count; id++) {
        const host = new DiskHost(site, id);
        const node = { name: `node${id}`, peerId: `key${id}`, host: `node${id}`, port: 1191, quorum: id <= 3 };
        const first = site.hosts[0]?.node;
        const config = first ? await addNode(first, node) : firstConfig({ name: 'sim', id: '1', node, settings });
        host.savedConfig = ClusterConfig.encode(config);
        site.hosts.push(host);
        await host.start({ found: !first });
        for (const name of names.filter((each) => each[0] === `${id}`)) {
          site.devices[name] = new SimDevice(diskBytes, site.random);
          await createNsd(host.node, { name, path: name, failureGroup: `${id}` });
        }
      }
      await site.until(() => site.hosts[0].node.membership.config().nodes.every(({ incarnation }) => incarnation > 0));
      const wanted = { name: 'fs0', disks: stanzas, dataCopies: 2, blockBytes: BLOCK, ...attributes };
      await createFileSystem(site.hosts[0].node, wanted);
      await site.until(() => site.isWhole());
    });
    return site;
  }

  get admin() {
    return this.hosts.at(-1).host;
  }

  get paths(): Paths {
    return new Paths(this.admin.fileSystem);
  }

  get config() {
    return this.admin.membership.config();
  }

  disk(name: string) {
    return this.config.nsds.find((disk) => disk.name === name);
  }

  async until(condition): Promise<void> {
    while (!(await condition())) await this.sleep(50);
  }

  async write(name: string, blocks: number, seed = this.files.size): Promise<void> {
    const data = patternBytes(seed, blocks * BLOCK);
    await this.paths.write(name, data, { sync: true });
    this.files.set(name, data);
  }

  /** Rewrites and reads back a few files until the function that it returns is called. */
  startWriter() {
    let stopped = false;
    const writing = (async () => {
      for (let round = 0; !stopped; round++, await this.sleep(round < 40 ? 5 : 500)) {
        const name = `busy${round % 5}`;
        await this.write(name, 2, 1000 + round);
        if (!(await this.paths.read(name)).equals(this.files.get(name))) throw new Error(`${name} reads wrong`);
      }
    })();
    return () => {
      stopped = true;
      return writing;
    };
  }

  async wrongFiles(): Promise<string[]> {
    const paths = new Paths(this.hosts.find(({ node }) => node).fs);
    const wrong = [];
    for (const [name, data] of this.files) if (!(await paths.read(name)).equals(data)) wrong.push(name);
    return wrong;
  }

  /** With the names of their disks, sorted. */
  async extents() {
    await this.until(() => this.manager());
    const entries = await this.manager().host.member.replica.state.scan(extentKeys.from, extentKeys.to, 100_000);
    const nameOf = ({ disk }) => this.config.nsds.find(({ id }) => id === disk)?.name ?? `deleted disk ${disk}`;
    const extents = entries.map(([, value]) => ExtentRecord.decode(value)).filter(({ inline }) => inline.length === 0);
    return extents.map((extent) => ({ ...extent, disks: extent.copies.map(nameOf).sort() }));
  }

  async copiesByDisk(): Promise<Record<string, number>> {
    const counts = {};
    for (const name of (await this.extents()).flatMap(({ disks }) => disks)) counts[name] = (counts[name] ?? 0) + 1;
    return counts;
  }

  /** The numbers of copies that occur. */
  async copyCounts(): Promise<number[]> {
    return [...new Set((await this.extents()).map(({ copies }) => copies.length))].sort();
  }

  damage({ disk, runs }): void {
    const { name } = this.config.nsds.find(({ id }) => id === disk);
    this.devices[name].flipBit(deviceRanges(runs, 0, 1)[0].offset);
  }

  /** Its server says that it has failed. */
  async failDisk(name: string): Promise<void> {
    this.devices[name].mode = 'failing';
    await this.until(async () => {
      await this.admin.context.nsds.read(this.disk(name).id, 1 << 20, 4096).catch(() => {});
      return this.disk(name).failed;
    });
  }

  async change(action, ...disks) {
    const stanzas = disks.map((disk) => (typeof disk === 'string' ? stanza(disk) : disk));
    const notes = await changeDisks(this.admin, { action, disks: stanzas });
    await this.hosts.at(-1).node.spreadConfig();
    return notes;
  }

  /** The record of a job once it has ended. */
  async end(started) {
    const { job: id } = await started;
    for (;;) {
      const job = await watchJob(this.admin, id);
      if (job.state !== 'running') return job;
    }
  }

  async finish(started) {
    const job = await this.end(started);
    if (job.state !== 'done') throw new Error(`the job is ${job.state}: ${job.failure}`);
    return job;
  }

  async problems(): Promise<string[]> {
    return (await checkFileSystem(this.admin, { repair: false })).problems.map(({ text }) => text);
  }
}

/** A test on a site, after which every file must read right and the file system must be clean. */
export function onSite(title: string, options, body): void {
  test.serial(title, async (t) => {
    const site = await Site.build(options);
    await site.run(async () => {
      await body(t, site);
      t.deepEqual(await site.wrongFiles(), []);
      t.deepEqual(await site.problems(), []);
    }, 1_200_000);
    t.deepEqual(site.errors(), []);
  });
}
