/**
 * Node 1 creates empty files, a fifth of them in one directory. At a tenth and at the full number the cluster restarts,
 * which empties the caches; then node 2 calls `stat` and node 3 lists.
 */
import { DemoCluster, NODES } from '../demo-cluster.js';
import { secondsOf } from '../measuring.js';
import { tableOf, whole } from '../table.js';
import { inWorker } from '../worker.js';
import type { Workspace } from '../workspace.js';
import { peakMemoryMib } from './process-usage.js';

const STAT_CALLS = 10_000;
const TENTHS = 10;

interface Area {
  readonly name: string;
  readonly title: string;
  readonly files: number;
  readonly perDirectory: number;
}

const filesAt = ({ files }: Area, tenths: number): number => Math.round((files * tenths) / TENTHS);

export async function manyFiles(workspace: Workspace, { files }: { files: number }): Promise<string> {
  const crowd = Math.round(files / 5);
  const areas: Area[] = [
    { name: 'crowded', title: 'in the one large directory', files: crowd, perDirectory: crowd },
    { name: 'spread', title: 'in directories of 1,000', files: files - crowd, perDirectory: 1000 },
  ];
  const demo = await DemoCluster.start(workspace);
  const layoutOn = (node: number, { name, perDirectory }: Area) => ({ top: demo.at(node, name), perDirectory });

  const figures = new Map<string, number[]>();
  const note = (what: string, figure: number) => figures.set(what, [...(figures.get(what) ?? []), figure]);
  const noteMemory = (when: string): void => {
    for (const node of NODES) note(`Peak memory of node ${node} ${when}, MiB`, peakMemoryMib(demo.pid(node)));
  };

  for (let tenths = 1; tenths <= TENTHS; tenths++) {
    const measured = tenths === 1 || tenths === TENTHS;
    for (const area of areas) {
      const range = { from: filesAt(area, tenths - 1), to: filesAt(area, tenths) };
      const rate = await inWorker(workspace, 'createFiles', { ...layoutOn(1, area), ...range });
      console.error(`${whole(range.to)} files ${area.title}, at ${whole(rate)} per second`);
      if (measured) note(`Create the latest tenth ${area.title}, files/s`, rate);
    }
    if (!measured) continue;
    noteMemory('while creating');

    note('Stop all nodes, ms', 1000 * (await secondsOf(() => demo.down())));
    note('Start all nodes, until their mounts answer, ms', 1000 * (await secondsOf(() => demo.up())));

    for (const area of areas) {
      const count = filesAt(area, tenths);
      // As many calls at either size, so that a daemon's slow first seconds weigh the same.
      const calls = Math.min(STAT_CALLS, filesAt(area, 1));
      const statRate = await inWorker(workspace, 'statFiles', { ...layoutOn(2, area), count, calls });
      note(`\`stat\` at random ${area.title}, files/s`, statRate);
      note(
        `List the names ${area.title}, files/s`,
        await inWorker(workspace, 'listFiles', { ...layoutOn(3, area), count }),
      );
    }
    noteMemory('from the restart on');
  }

  return tableOf(
    ['Many files', `At ${whole(files / TENTHS)}`, `At ${whole(files)}`, 'Ratio'],
    [...figures].map(([what, [small, full]]) => [what, whole(small), whole(full), (full / small).toFixed(2)]),
  );
}
