import test from 'ava';
import { DATA_START_BYTES } from '../../../cluster/nsd/label.js';
import { isUp, serverOf } from '../../../cluster/nsd/serving.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { createNsds } from '../../../src/node/create-nsd.js';
import { assignDisks } from '../../../src/node/disk-roles.js';
import { SimCluster } from '../../sim/cluster.js';
import { SimDevice } from '../../sim/device.js';
import { Paths, patternBytes } from '../../sim/paths.js';

export const FILE_BYTES = 300_000;

/** Nodes 1 to 3 keep the metadata. All data has one copy, on the disk `san`, which nodes 4 and 5 see. */
export class SharedDisk {
  /** The seeds of the files that `fsync` has acknowledged. */
  readonly files = new Set<number>();
  readonly device: SimDevice;
  private lastSeed = 0;

  constructor(readonly cluster: SimCluster) {
    this.device = new SimDevice(24 << 20, cluster.random);
    for (const id of [4, 5]) this.host(id).device = this.device;
  }

  get admin() {
    return this.host(1).node;
  }

  get disk() {
    return this.admin.membership.config().nsds.find(({ name }) => name === 'san');
  }

  host(id: number) {
    return this.cluster.hosts[id - 1];
  }

  async add(servers: number[]): Promise<void> {
    await createNsds(this.admin, { disks: [{ name: 'san', path: 'san', servers, usage: 'data-only' }] });
    await this.admin.membership.change((config) => {
      for (const disk of config.nsds) if (disk.fileSystem !== 0) disk.usage = 'metadata-only';
      assignDisks(config, config.fileSystems[0], [{ where: 'test', nsd: 'san' }], []);
    });
    await this.cluster.sleep(100);
  }

  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.cluster.sleep(20);
  }

  servedBy(id: number): Promise<void> {
    return this.until(() => serverOf(this.disk) === id && isUp(this.admin.membership.config(), this.disk));
  }

  /** Resolves with `done` or the error's code. */
  async write(id: number): Promise<string> {
    const seed = ++this.lastSeed;
    try {
      await new Paths(this.host(id).fs).write(`/${seed}`, patternBytes(seed, FILE_BYTES), { sync: true });
      this.files.add(seed);
      return 'done';
    } catch (error) {
      return error.code;
    }
  }

  /** Writes until the disk is full, and returns how many files that took. */
  async fill(id: number): Promise<number> {
    for (let count = 0; ; count++) {
      const outcome = await this.write(id);
      if (outcome === 'ENOSPC') return count;
      if (outcome !== 'done') throw new Error(`a write failed with ${outcome}`);
    }
  }

  async damagedFiles(id = 3): Promise<number[]> {
    const damaged = [];
    for (const seed of this.files) {
      const bytes = await new Paths(this.host(id).fs).read(`/${seed}`).catch(() => Buffer.alloc(0));
      if (!bytes.equals(patternBytes(seed, FILE_BYTES))) damaged.push(seed);
    }
    return damaged;
  }

  /** Freezes a server with a write on its way to the device, where it lands when the server resumes. */
  pauseAtWrite(id: number, matches = (offset) => offset >= DATA_START_BYTES): void {
    const host = this.host(id);
    host.onDiskWrite = (offset) => {
      if (!matches(offset)) return;
      host.onDiskWrite = undefined;
      host.process.pause();
    };
  }

  /** From the next opening of the disk there, a server's writes of file data hang. Returns what lets them land. */
  hangWrites(id: number): () => void {
    const { promise: released, resolve } = Promise.withResolvers<void>();
    const open = (process) => {
      const device = this.device.open(process);
      const write = async (offset, data) => {
        if (offset >= DATA_START_BYTES) await released;
        return device.write(offset, data);
      };
      return { ...device, write };
    };
    this.host(id).device = { open } as never;
    return resolve;
  }

  async problems(): Promise<unknown[]> {
    return [...(await checkFileSystem(this.host(1).host, { repair: false })).problems, ...this.cluster.errors()];
  }
}

/** Serial, since some tests remove a safeguard from the code. */
export function sharedDiskTest(title: string, { servers = [4, 5], seed = 1 }, body): void {
  test.serial(title, async (t) => {
    const cluster = await SimCluster.create({ seed, clients: 2, dataCopies: 1 });
    const shared = new SharedDisk(cluster);
    await cluster.run(async () => {
      await shared.add(servers);
      await body(t, shared, cluster);
    }, 1_200_000);
  });
}
