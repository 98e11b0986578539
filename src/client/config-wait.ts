import { RpcError } from '../../cluster/rpc/method.js';
import { Signal } from '../../cluster/runtime/signal.js';
import { ATTEMPT_MS } from '../../cluster/session/session-methods.js';
import type { FileSystemContext } from '../node/context.js';

/** Resolves once this node's configuration is at least that new. Rejects with `busy` if it is not soon. */
export async function reachConfig(
  { cluster, runtime }: Pick<FileSystemContext, 'cluster' | 'runtime'>,
  version: number,
  timeoutMs = ATTEMPT_MS / 2,
): Promise<void> {
  if (cluster.config().version >= version) return;
  const changed = new Signal(runtime.clock);
  const unwatch = cluster.watch(() => changed.notify());
  cluster.refresh();
  const reached = await changed.until(() => cluster.config().version >= version, timeoutMs);
  unwatch();
  if (!reached) throw new RpcError('busy', 'it has not yet heard of the change');
}
