/** Times snapshots, restores and shared copies on two demos, one of which has no snapshots. Prints Markdown tables. */
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Demo, outputOf } from '../commands/harness.js';
import { medianOf, perSecond, watchSignals, whole, withFile } from './measuring.js';

const CHUNK = randomBytes(1 << 20);
const SMALL = CHUNK.subarray(0, 4096);
const SNAPSHOTS = 256;
const FILES = 2000;
const LARGE_MIB = 128;
const CHANGES = 100;

const { values } = parseArgs({ options: { files: { type: 'string' }, rounds: { type: 'string' } } });
const [manyFiles, rounds] = [values.files ?? 100_000, values.rounds ?? 9].map(Number);
if (![manyFiles, rounds].every((count) => Number.isInteger(count) && count > 0)) {
  throw new Error('--files and --rounds take positive whole numbers');
}

const checkSignals = watchSignals();
const [plain, snapped] = [new Demo(), new Demo()];
const at = (demo: Demo, node: number, ...names: string[]): string => join(demo.home(node), 'mnt', ...names);
const namesIn = (directory: string, count: number): string[] =>
  Array.from({ length: count }, (_, index) => join(directory, `${index}`));

function writeAll(directory: string, count: number): void {
  fs.mkdirSync(directory, { recursive: true });
  for (const name of namesIn(directory, count)) fs.writeFileSync(name, SMALL);
  withFile(directory, 'r', fs.fsyncSync);
}

function writeLarge(path: string, flags: string, mebibytes: number): void {
  withFile(path, flags, (fd) => {
    for (let count = 0; count < mebibytes; count++) fs.writeFileSync(fd, CHUNK);
    fs.fsyncSync(fd);
  });
}

async function timed(work: () => unknown): Promise<number> {
  checkSignals();
  const start = performance.now();
  await work();
  return performance.now() - start;
}

function measureLiveFiles(demo: Demo, round: number): Record<string, number> {
  const [old, large] = [at(demo, 1, 'old'), at(demo, 1, 'large')];
  const writeSynced = (fd: number): void => {
    for (let count = 0; count < 500; count++) {
      fs.writeSync(fd, SMALL, 0, SMALL.length, ((count * 7919) % (256 * LARGE_MIB)) * SMALL.length);
      fs.fsyncSync(fd);
    }
  };
  return {
    'Create a 4 KiB file, files/s': perSecond(FILES, () => writeAll(at(demo, 1, `new${round}`), FILES)),
    'Rewrite a 4 KiB file, files/s': perSecond(FILES, () => writeAll(old, FILES)),
    'Read it on another node, files/s': perSecond(FILES, () =>
      namesIn(at(demo, 2, 'old'), FILES).map((name) => fs.readFileSync(name)),
    ),
    'Overwrite a large file and `fsync`, MiB/s': perSecond(LARGE_MIB, () => writeLarge(large, 'r+', LARGE_MIB)),
    '4 KiB write and `fsync`, per second': perSecond(500, () => withFile(large, 'r+', writeSynced)),
  };
}

async function compareLiveFiles(): Promise<void> {
  for (const demo of [plain, snapped]) {
    writeAll(at(demo, 1, 'old'), FILES);
    writeLarge(at(demo, 1, 'large'), 'w', LARGE_MIB);
  }
  for (let count = 0; count < SNAPSHOTS; count++) {
    for (const demo of [plain, snapped]) writeAll(at(demo, 1, 'old'), 20);
    await timed(() => snapped.on(1, 'mmcrsnapshot', 'fs0', `s${count}`));
  }
  const results: Record<string, number>[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    // Every round then changes records for the first time since a snapshot, which is what costs.
    await timed(() => snapped.on(1, 'mmdelsnapshot', 'fs0', `s${round}`));
    await timed(() => snapped.on(1, 'mmcrsnapshot', 'fs0', `s${SNAPSHOTS + round}`));
    for (const side of round % 2 ? [0, 1] : [1, 0]) results[side].push(measureLiveFiles([plain, snapped][side], round));
  }
  console.log(`| Live files | No snapshots | ${SNAPSHOTS} snapshots | Ratio |\n|---|---:|---:|---:|`);
  for (const workload of Object.keys(results[0][0])) {
    const [without, under] = results.map((runs) => medianOf(runs.map((figures) => figures[workload])));
    console.log(`| ${workload} | ${whole(without)} | ${whole(under)} | ${(under / without).toFixed(2)} |`);
  }
}

async function timeCommands(demo: Demo): Promise<void> {
  const report = (what: string, samples: number[]): void =>
    console.log(`| ${what} | ${whole(medianOf(samples))} | ${whole(Math.max(...samples))} |`);
  const repeat = async (work: (round: number) => Promise<number>): Promise<number[]> => {
    const samples: number[] = [];
    for (let round = 0; round < rounds; round++) samples.push(await work(round));
    return samples;
  };
  const snapshotOnce = async (): Promise<number> => {
    const tookMs = await timed(() => demo.on(1, 'mmcrsnapshot', 'fs0', 'brief'));
    await demo.on(1, 'mmdelsnapshot', 'fs0', 'brief');
    return tookMs;
  };
  console.log('\n| Command | Median, ms | Longest, ms |\n|---|---:|---:|');
  for (const [stage, count] of [0, manyFiles].entries()) {
    for (let made = 0; made < count; made += 1000) await timed(() => writeAll(at(demo, 1, 'many', `${made}`), 1000));
    const among = `${whole(count + (1 + rounds) * FILES)} files`;
    report(`\`mmcrsnapshot\`, ${among}`, await repeat(snapshotOnce));
    await demo.on(1, 'mmcrsnapshot', 'fs0', `base${stage}`);
    for (const command of ['diff', 'mmrestorefs']) {
      const samples = await repeat(() => {
        writeAll(at(demo, 2, 'old'), CHANGES);
        return timed(() => demo.on(1, command, 'fs0', `base${stage}`));
      });
      report(`\`${command}\`, ${CHANGES} changed among ${among}`, samples);
    }
    await demo.on(1, 'mmdelsnapshot', 'fs0', `base${stage}`);
  }
  const loop = 'while dd if=/dev/zero of="$0" bs=1M count=256 conv=notrunc status=none; do :; done';
  const writers = [1, 2, 3].map((node) =>
    spawn('sh', ['-c', loop, at(demo, node, `stream${node}`)], { detached: true }),
  );
  try {
    report('`mmcrsnapshot`, with `dd` streaming on all three nodes', await repeat(snapshotOnce));
  } finally {
    for (const { pid } of writers) process.kill(-pid);
    await Promise.all(writers.map((writer) => once(writer, 'exit')));
  }
  writeLarge(at(demo, 1, 'source'), 'w', 2048);
  const freeBytes = (): number => fs.statfsSync(at(demo, 2)).bfree * fs.statfsSync(at(demo, 2)).bsize;
  const before = freeBytes();
  const copy = (round: number) => () => execFileSync('cp', [at(demo, 2, 'source'), at(demo, 2, `copy${round}`)]);
  report('`cp` of a 2 GiB file', await repeat((round) => timed(copy(round))));
  console.log(`\nThe ${rounds} copies took ${whole((before - freeBytes()) / 1024)} KiB.`);
}

try {
  for (const demo of [plain, snapped]) await outputOf(demo.command('up', '--disk-size', '8G'));
  await compareLiveFiles();
  await timeCommands(plain);
} finally {
  await Promise.all([plain.remove(), snapped.remove()]);
}
