/** Times snapshots, restores and shared copies on two demos, one of which has no snapshots. Prints Markdown tables. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { DemoCluster, NODES } from './demo-cluster.js';
import { inTurn, medianOf, mediansByWorkload, perSecond, SMALL, secondsOf, withFile, writeLarge } from './measuring.js';
import { runProgram } from './programs.js';
import { tableOf, whole } from './table.js';
import type { Workspace } from './workspace.js';

const LIVE_FILES = 2000;
const LARGE_MIB = 128;
const SYNCED_WRITES = 500;
const CHANGES = 100;
const FILES_PER_DIRECTORY = 1000;
const STREAM_MIB = 256;
const STREAM_TIMEOUT_MS = 3_600_000;

export interface SnapshotOptions {
  readonly snapshots: number;
  readonly files: number;
  readonly mib: number;
  readonly rounds: number;
}

const namesIn = (directory: string, count: number): string[] =>
  Array.from({ length: count }, (_, index) => join(directory, `${index}`));

function writeAll(directory: string, count: number): void {
  fs.mkdirSync(directory, { recursive: true });
  for (const name of namesIn(directory, count)) fs.writeFileSync(name, SMALL);
  withFile(directory, 'r', fs.fsyncSync);
}

function measureLiveFiles(demo: DemoCluster, round: number): Record<string, number> {
  const [old, large] = [demo.at(1, 'old'), demo.at(1, 'large')];
  const writeSynced = (fd: number): void => {
    for (let count = 0; count < SYNCED_WRITES; count++) {
      fs.writeSync(fd, SMALL, 0, SMALL.length, ((count * 7919) % (256 * LARGE_MIB)) * SMALL.length);
      fs.fsyncSync(fd);
    }
  };
  return {
    'Create a 4 KiB file, files/s': perSecond(LIVE_FILES, () => writeAll(demo.at(1, `new${round}`), LIVE_FILES)),
    'Rewrite a 4 KiB file, files/s': perSecond(LIVE_FILES, () => writeAll(old, LIVE_FILES)),
    'Read it on another node, files/s': perSecond(LIVE_FILES, () =>
      namesIn(demo.at(2, 'old'), LIVE_FILES).map((name) => fs.readFileSync(name)),
    ),
    'Overwrite a large file and `fsync`, MiB/s': perSecond(LARGE_MIB, () => writeLarge(large, 'r+', LARGE_MIB)),
    '4 KiB write and `fsync`, per second': perSecond(SYNCED_WRITES, () => withFile(large, 'r+', writeSynced)),
  };
}

async function compareLiveFiles(plain: DemoCluster, snapped: DemoCluster, options: SnapshotOptions): Promise<void> {
  const { snapshots, rounds } = options;
  const demos = [plain, snapped];
  for (const demo of demos) {
    writeAll(demo.at(1, 'old'), LIVE_FILES);
    writeLarge(demo.at(1, 'large'), 'w', LARGE_MIB);
  }
  for (let count = 0; count < snapshots; count++) {
    for (const demo of demos) writeAll(demo.at(1, 'old'), 20);
    await snapped.on(1, 'mmcrsnapshot', 'fs0', `s${count}`);
  }
  const results: Record<string, number>[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    // Every round then changes records for the first time since a snapshot, which is what costs.
    await snapped.on(1, 'mmdelsnapshot', 'fs0', `s${round}`);
    await snapped.on(1, 'mmcrsnapshot', 'fs0', `s${snapshots + round}`);
    for (const side of inTurn([1, 0], round)) results[side].push(measureLiveFiles(demos[side], round));
  }
  const rows = mediansByWorkload(results).map(([workload, [without, under]]) => {
    return [workload, whole(without), whole(under), (under / without).toFixed(2)];
  });
  console.log(tableOf(['Live files', 'No snapshots', `${snapshots} snapshots`, 'Ratio'], rows));
}

/** Fails if a writer does, since the work would then have had an idle cluster. */
async function whileStreaming(workspace: Workspace, demo: DemoCluster, work: () => Promise<void>): Promise<void> {
  const loop = `while :; do dd if=/dev/zero of="$0" bs=1M count=${STREAM_MIB} conv=notrunc status=none; done`;
  const stop = new AbortController();
  const options = { signal: stop.signal, timeoutMs: STREAM_TIMEOUT_MS };
  const writers = NODES.map((node) => runProgram(['sh', '-ec', loop, demo.at(node, `stream${node}`)], options));
  try {
    await Promise.race([workspace.pause(1000).then(work), ...writers]);
  } finally {
    stop.abort();
  }
}

/** Returns the space that the copies took, in bytes. */
async function copyRepeatedly(demo: DemoCluster, mib: number, copyAll: () => Promise<void>): Promise<number> {
  for (const node of NODES) withFile(demo.at(node, `stream${node}`), 'r', fs.fsyncSync);
  writeLarge(demo.at(1, 'source'), 'w', mib);
  const before = await demo.usedBytes(2);
  await copyAll();
  withFile(demo.at(2), 'r', fs.fsyncSync);
  return (await demo.usedBytes(2)) - before;
}

async function timeCommands(workspace: Workspace, demo: DemoCluster, options: SnapshotOptions): Promise<void> {
  const { files, mib, rounds } = options;
  const rows: string[][] = [];
  const measure = async (what: string, secondsIn: (round: number) => Promise<number>): Promise<void> => {
    const samples: number[] = [];
    for (let round = 0; round < rounds; round++) samples.push(1000 * (await secondsIn(round)));
    rows.push([what, whole(medianOf(samples)), whole(Math.max(...samples))]);
  };
  const snapshotOnce = async (): Promise<number> => {
    const seconds = await secondsOf(() => demo.on(1, 'mmcrsnapshot', 'fs0', 'brief'));
    await demo.on(1, 'mmdelsnapshot', 'fs0', 'brief');
    return seconds;
  };
  for (const [stage, count] of [0, files].entries()) {
    for (let made = 0; made < count; made += FILES_PER_DIRECTORY) {
      writeAll(demo.at(1, 'many', `${made}`), Math.min(FILES_PER_DIRECTORY, count - made));
      // A signal is noticed only while the event loop runs.
      await workspace.pause(0);
    }
    const among = `${whole(count + (1 + rounds) * LIVE_FILES)} files`;
    await measure(`\`mmcrsnapshot\`, ${among}`, snapshotOnce);
    await demo.on(1, 'mmcrsnapshot', 'fs0', `base${stage}`);
    for (const command of ['diff', 'mmrestorefs']) {
      await measure(`\`${command}\`, ${CHANGES} changed among ${among}`, () => {
        writeAll(demo.at(2, 'old'), CHANGES);
        return secondsOf(() => demo.on(1, command, 'fs0', `base${stage}`));
      });
    }
    await demo.on(1, 'mmdelsnapshot', 'fs0', `base${stage}`);
  }
  await whileStreaming(workspace, demo, () =>
    measure('`mmcrsnapshot`, with `dd` streaming on all three nodes', snapshotOnce),
  );
  const copy = (round: number) =>
    secondsOf(() => workspace.run('cp', demo.at(2, 'source'), demo.at(2, `copy${round}`)));
  const copiesBytes = await copyRepeatedly(demo, mib, () => measure(`\`cp\` of a file of ${whole(mib)} MiB`, copy));
  console.log(`\n${tableOf(['Command', 'Median, ms', 'Longest, ms'], rows)}`);
  console.log(`\nThe copies took ${whole(copiesBytes / 1024)} KiB in all.`);
}

export async function benchSnapshots(workspace: Workspace, options: SnapshotOptions): Promise<void> {
  const dataMib = options.mib + (options.rounds + 1) * LARGE_MIB + 2 * NODES.length * STREAM_MIB;
  const plain = await DemoCluster.start(workspace, dataMib, 'plain');
  const snapped = await DemoCluster.start(workspace, dataMib, 'snapped');
  await compareLiveFiles(plain, snapped, options);
  await snapped.down();
  await timeCommands(workspace, plain, options);
}
