/** Node 1 of a demo mounts with each driver in turn. Prints the medians as a Markdown table. */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { DRIVERS } from '../../fuse/mount-flags.js';
import { Demo, outputOf, shoal } from '../commands/harness.js';
import { medianOf, perSecond, watchSignals, whole, withFile } from '../mounts/measuring.js';

const CHUNK = randomBytes(1 << 20);
const SMALL = CHUNK.subarray(0, 4096);

const { values } = parseArgs({
  options: { mib: { type: 'string' }, files: { type: 'string' }, rounds: { type: 'string' } },
});
const [mebibytes, files, rounds] = [values.mib ?? 256, values.files ?? 2000, values.rounds ?? 3].map(Number);
if (![mebibytes, files, rounds].every((count) => Number.isInteger(count) && count > 0)) {
  throw new Error('--mib, --files and --rounds take positive whole numbers');
}

const demo = new Demo();
const [here, there] = [1, 2].map((node) => join(demo.home(node), 'mnt', 'bench'));

function writeLarge(path: string): void {
  withFile(path, 'w', (fd) => {
    for (let count = 0; count < mebibytes; count++) fs.writeFileSync(fd, CHUNK);
    fs.fsyncSync(fd);
  });
}

function readLarge(path: string): void {
  const buffer = Buffer.alloc(CHUNK.length);
  withFile(path, 'r', (fd) => {
    for (let count = 0; count < mebibytes; count++) {
      if (fs.readSync(fd, buffer) !== buffer.length || !buffer.equals(CHUNK)) throw new Error(`${path} is wrong`);
    }
  });
}

function measure(): Record<string, number> {
  const names = Array.from({ length: files }, (_, index) => join(here, `${index}`));
  const createAll = (): void => {
    for (const name of names) fs.writeFileSync(name, SMALL);
    withFile(here, 'r', fs.fsyncSync);
  };
  fs.mkdirSync(here);
  writeLarge(join(there, 'theirs'));
  const figures = {
    'Streaming write and `fsync`, MiB/s': perSecond(mebibytes, () => writeLarge(join(here, 'ours'))),
    "Streaming read of another node's file, MiB/s": perSecond(mebibytes, () => readLarge(join(here, 'theirs'))),
    'Create a 4 KiB file, files/s': perSecond(files, createAll),
    '`stat`, calls/s': perSecond(files, () => names.map((name) => fs.statSync(name))),
  };
  fs.rmSync(there, { recursive: true });
  return figures;
}

const checkSignals = watchSignals();
const results = DRIVERS.map((): Record<string, number>[] => []);
try {
  await outputOf(demo.command('up', '--disk-size', `${1024 + 8 * mebibytes}M`));
  for (let round = 0; round < rounds; round++) {
    for (const [index, driver] of DRIVERS.entries()) {
      await demo.on(1, 'mmumount', 'fs0');
      const { status, stderr } = await shoal(demo.home(1), 'mmmount', 'fs0', '-o', `driver=${driver}`);
      checkSignals();
      if (status !== 0) throw new Error(stderr);
      results[index].push(measure());
    }
  }
} finally {
  await demo.remove();
}
console.log(`| Workload | ${DRIVERS.join(' | ')} |\n|---|${'---:|'.repeat(DRIVERS.length)}`);
for (const workload of Object.keys(results[0][0])) {
  const cells = results.map((runs) => whole(medianOf(runs.map((figures) => figures[workload]))));
  console.log(`| ${workload} | ${cells.join(' | ')} |`);
}
