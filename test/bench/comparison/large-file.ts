import { join } from 'node:path';
import { faultIn, randomReads, randomWrites, runFio, streamingRead, streamingWrite } from '../fio.js';
import { whole } from '../table.js';
import type { Workload } from './workload.js';

export function largeFile({ mib, seconds }: { mib: number; seconds: number }): Workload {
  return async function* (workspace, sides) {
    const [a, b] = [join(sides.a, 'large'), join(sides.b, 'large')];
    const forAWhile = { time_based: 1, runtime: seconds };

    const written = await runFio(workspace, streamingWrite(a, mib));
    yield { workload: `Write ${whole(mib)} MiB and \`fsync\`, MiB/s`, rate: written.mibPerSecond };

    // The check is a second pass, so that its checksums are not in the figure.
    const read = await runFio(workspace, streamingRead(b, mib));
    yield {
      workload: 'First read of it on B, MiB/s',
      rate: read.mibPerSecond,
      fault: await faultIn(workspace, b, mib),
    };

    const reads = await runFio(workspace, { ...randomReads(b, mib), ...forAWhile });
    yield { workload: '4 KiB `O_DIRECT` random reads on B, per second', rate: reads.iops };

    const writes = await runFio(workspace, { ...randomWrites(a, mib), ...forAWhile, fsync: 1 });
    yield { workload: '4 KiB random write and `fsync`, per second', rate: writes.iops };

    await workspace.run('rm', a);
  };
}
