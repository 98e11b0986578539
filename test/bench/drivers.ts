/** Node 1 of a demo mounts with each driver in turn. Prints the medians as a Markdown table. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { DRIVERS } from '../../fuse/mount-flags.js';
import { DemoCluster } from './demo-cluster.js';
import { CHUNK, mediansByWorkload, perSecond, SMALL, withFile, writeLarge } from './measuring.js';
import { tableOf, whole } from './table.js';
import type { Workspace } from './workspace.js';

export interface DriverOptions {
  readonly mib: number;
  readonly files: number;
  readonly rounds: number;
}

function readLarge(path: string, mib: number): void {
  const buffer = Buffer.alloc(CHUNK.length);
  withFile(path, 'r', (fd) => {
    for (let count = 0; count < mib; count++) {
      if (fs.readSync(fd, buffer) !== buffer.length || !buffer.equals(CHUNK)) throw new Error(`${path} is wrong`);
    }
  });
}

function measure(demo: DemoCluster, { mib, files }: DriverOptions): Record<string, number> {
  const [here, there] = [demo.at(1, 'bench'), demo.at(2, 'bench')];
  const names = Array.from({ length: files }, (_, index) => join(here, `${index}`));
  const createAll = (): void => {
    for (const name of names) fs.writeFileSync(name, SMALL);
    withFile(here, 'r', fs.fsyncSync);
  };
  fs.mkdirSync(here);
  writeLarge(join(there, 'theirs'), 'w', mib);
  const figures = {
    'Streaming write and `fsync`, MiB/s': perSecond(mib, () => writeLarge(join(here, 'ours'), 'w', mib)),
    "Streaming read of another node's file, MiB/s": perSecond(mib, () => readLarge(join(here, 'theirs'), mib)),
    'Create a 4 KiB file, files/s': perSecond(files, createAll),
    '`stat`, calls/s': perSecond(files, () => names.map((name) => fs.statSync(name))),
  };
  fs.rmSync(there, { recursive: true });
  return figures;
}

export async function benchDrivers(workspace: Workspace, options: DriverOptions): Promise<void> {
  const demo = await DemoCluster.start(workspace, 4 * options.mib);
  const results = DRIVERS.map((): Record<string, number>[] => []);
  for (let round = 0; round < options.rounds; round++) {
    for (const [index, driver] of DRIVERS.entries()) {
      await demo.on(1, 'mmumount', 'fs0');
      await demo.on(1, 'mmmount', 'fs0', '-o', `driver=${driver}`);
      results[index].push(measure(demo, options));
    }
  }
  const rows = mediansByWorkload(results).map(([workload, medians]) => [workload, ...medians.map(whole)]);
  console.log(tableOf(['Workload', ...DRIVERS], rows));
}
