import { DemoCluster, NODES } from '../demo-cluster.js';
import { secondsOf } from '../measuring.js';
import { tableOf } from '../table.js';
import type { Workspace } from '../workspace.js';
import { cpuSeconds } from './process-usage.js';

/** For what a start leaves to do, such as compiling and collecting garbage. */
const SETTLE_MS = 10_000;

export async function idle(workspace: Workspace, { seconds }: { seconds: number }): Promise<string> {
  const demo = await DemoCluster.start(workspace);
  await workspace.pause(SETTLE_MS);
  const look = (): number[] => NODES.map((node) => cpuSeconds(demo.pid(node)));
  const before = look();
  const passed = await secondsOf(() => workspace.pause(1000 * seconds));
  const shares = look().map((used, index) => ((100 * (used - before[index])) / passed).toFixed(2));
  return tableOf(
    ['Idle daemons', ...NODES.map((node) => `Node ${node}`)],
    [[`CPU over ${seconds} s, % of a core`, ...shares]],
  );
}
