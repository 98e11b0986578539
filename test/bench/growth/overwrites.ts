/** Node 1 overwrites a file at random. Node 2 reads it before that, and once compaction has ended. */
import { DemoCluster } from '../demo-cluster.js';
import { faultIn, randomWrites, runFio, streamingRead, streamingWrite } from '../fio.js';
import { MIB, medianOf } from '../measuring.js';
import { tableOf, whole } from '../table.js';
import type { Workspace } from '../workspace.js';
import { cpuSeconds } from './process-usage.js';

/** Longer than the compactor waits before it begins. */
const QUIET_SECONDS = 5;
const QUIET_CPU_SHARE = 0.05;
const SETTLE_LIMIT_SECONDS = 600;

interface Options {
  readonly mib: number;
  readonly overwrites: number;
  readonly rounds: number;
}

/** Compaction announces no end, so this waits until the writer idles and the space stands still. Returns the seconds. */
async function settle(workspace: Workspace, demo: DemoCluster): Promise<number> {
  const look = async () => ({ cpu: cpuSeconds(demo.pid(1)), usedBytes: await demo.usedBytes(1) });
  const start = performance.now();
  let [before, busySeconds] = [await look(), 0];
  for (;;) {
    await workspace.pause(1000);
    const [now, seconds] = [await look(), (performance.now() - start) / 1000];
    if (now.usedBytes !== before.usedBytes || now.cpu - before.cpu > QUIET_CPU_SHARE) busySeconds = seconds;
    if (seconds - busySeconds >= QUIET_SECONDS) return busySeconds;
    if (seconds > SETTLE_LIMIT_SECONDS) throw new Error(`compaction did not end within ${SETTLE_LIMIT_SECONDS} s`);
    before = now;
  }
}

export async function overwrites(workspace: Workspace, { mib, overwrites, rounds }: Options): Promise<string> {
  const demo = await DemoCluster.start(workspace, 2 * mib);
  const [written, read] = [demo.at(1, 'file'), demo.at(2, 'file')];
  const measure = async () => {
    const settleSeconds = await settle(workspace, demo);
    const usedMib = (await demo.usedBytes(1)) / MIB;
    // The check comes first, so that the earlier speed is not that of a daemon whose code is still cold.
    const fault = await faultIn(workspace, read, mib);
    if (fault) throw new Error(`node 2 read the file wrongly: ${fault}`);
    const speeds: number[] = [];
    for (let round = 0; round < rounds; round++) {
      speeds.push((await runFio(workspace, { ...streamingRead(read, mib), invalidate: 1 })).mibPerSecond);
    }
    return { settleSeconds, usedMib, speed: medianOf(speeds) };
  };

  await runFio(workspace, streamingWrite(written, mib));
  const before = await measure();
  const { iops } = await runFio(workspace, { ...randomWrites(written, mib), io_size: 4096 * overwrites });
  const after = await measure();

  const row = (what: string, key: 'speed' | 'usedMib'): string[] => [
    what,
    whole(before[key]),
    whole(after[key]),
    (after[key] / before[key]).toFixed(2),
  ];
  const table = tableOf(
    [`${whole(overwrites)} random 4 KiB overwrites of ${whole(mib)} MiB`, 'Before', 'After compaction', 'Ratio'],
    [row('Read on another node, MiB/s', 'speed'), row('Space as `df` counts it, MiB', 'usedMib')],
  );
  return `${table}\n\nThe overwrites ran at ${whole(iops)} per second. Compaction ended ${whole(after.settleSeconds)} s after them.`;
}
