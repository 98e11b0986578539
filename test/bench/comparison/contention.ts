import { join } from 'node:path';
import { whole } from '../table.js';
import { inWorker } from '../worker.js';
import type { Workload } from './workload.js';

export function contention({ files, seconds }: { files: number; seconds: number }): Workload {
  const each = Math.ceil(files / 4);
  return async function* (workspace, { a, b }) {
    const sides = [join(a, 'shared'), join(b, 'shared')];
    await workspace.run('mkdir', join(a, 'shared'));
    const rate = (2 * each) / (await inWorker(workspace, 'createTogether', { sides, each }));
    const listed = (await workspace.run('find', join(b, 'shared'), '-mindepth', '1', '-printf', '.')).length;
    yield {
      workload: `A and B create ${whole(each)} files each in one directory, files/s`,
      rate,
      fault: listed === 2 * each ? undefined : `B listed ${listed} of ${2 * each} files`,
    };

    const counter = [join(a, 'counter'), join(b, 'counter')];
    const { perSecond, turns, staleTurns } = await inWorker(workspace, 'takeTurns', { sides: counter, seconds });
    yield {
      workload: 'A and B in turn open, `flock`, read and write one file, turns/s',
      rate: perSecond,
      fault:
        staleTurns > 0 ? `${staleTurns} of ${turns} turns did not read what the turn before had written` : undefined,
    };
  };
}
