/** Nodes 1 and 2 stream at once, into two files or into the halves of one. Node 3 checks the result. */
import { DemoCluster } from '../demo-cluster.js';
import { faultIn, runFio, streamingWrite } from '../fio.js';
import { inTurn, MIB, medianOf } from '../measuring.js';
import { tableOf, whole } from '../table.js';
import type { Workspace } from '../workspace.js';

export async function halves(workspace: Workspace, { mib, rounds }: { mib: number; rounds: number }): Promise<string> {
  const halfMib = Math.ceil(mib / 2);
  const demo = await DemoCluster.start(workspace, 2 * mib);

  const write = async (oneFile: boolean): Promise<number> => {
    const names = oneFile ? ['both'] : ['first', 'second'];
    const paths = names.map((name) => demo.at(3, name));
    await workspace.run('touch', ...paths);
    const { mibPerSecond } = await runFio(workspace, streamingWrite(demo.at(1, names[0]), halfMib), {
      ...streamingWrite(demo.at(2, names[names.length - 1]), halfMib),
      ...(oneFile && { offset: halfMib * MIB }),
    });
    for (const path of paths) {
      const fault = await faultIn(workspace, path, (2 * halfMib) / paths.length);
      if (fault) throw new Error(`node 3 read ${path} wrongly: ${fault}`);
    }
    await workspace.run('rm', ...paths);
    await workspace.run('sync', '--file-system', workspace.directory);
    return mibPerSecond;
  };

  const speeds: [number[], number[]] = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const way of inTurn([0, 1], round)) speeds[way].push(await write(way === 1));
  }
  const [apart, together] = speeds.map(medianOf);
  return tableOf(
    ['Two nodes at once', 'Separate files', 'Halves of one file', 'Ratio'],
    [
      [
        `Write ${whole(halfMib)} MiB each and \`fsync\`, MiB/s`,
        whole(apart),
        whole(together),
        (together / apart).toFixed(2),
      ],
    ],
  );
}
