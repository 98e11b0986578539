import { clearDeadMount } from '../../fuse/mount.js';
import { AdminClient } from '../daemon/admin-client.js';
import { stopDaemon } from '../daemon/launch.js';
import { allFinished } from '../daemon/waiting.js';
import { FILE_SYSTEM } from '../join/steps.js';
import { nodesOf, readShape } from './layout.js';

const UNMOUNT_MS = 15_000;

/** Resolves with whether the directory holds a demo. */
export async function demoDown(directory: string): Promise<boolean> {
  const shape = await readShape(directory);
  if (!shape) return false;
  const nodes = nodesOf(directory, shape);
  // All commit while all are there. A node that cannot tries again as it stops, and reports it then.
  await Promise.allSettled(
    nodes.map(({ home }) =>
      new AdminClient(home).call('unmount', { fileSystem: FILE_SYSTEM, untilRestart: true }, UNMOUNT_MS),
    ),
  );
  await allFinished(nodes.map(({ home, mountPoint }) => stopDaemon(home).finally(() => clearDeadMount(mountPoint))));
  return true;
}
