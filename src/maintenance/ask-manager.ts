import { settingsOf } from '../../cluster/membership/settings.js';
import { hasCode, type Method, RpcError } from '../../cluster/rpc/method.js';
import { sleep } from '../../cluster/runtime/runtime.js';
import type { FileSystemHost } from '../node/file-system-host.js';

const ATTEMPT_MS = 10_000;
const RETRY_MS = 100;
const TRANSIENT = ['timeout', 'unreachable', 'unknown-method', 'not-leader', 'busy'];

/** From any node, for a request that is harmless to repeat. It follows the manager from node to node. */
export async function askManager<Request, Reply>(
  host: FileSystemHost,
  methodOf: (fileSystem: number) => Method<Request, Reply>,
  request: Request,
  timeoutMs = settingsOf(host.context.cluster.config()).callTimeoutMs,
): Promise<Reply> {
  const { rpc, runtime, fileSystem } = host.context;
  const { id, name } = fileSystem();
  for (const deadline = runtime.clock.now() + timeoutMs; runtime.clock.now() < deadline; ) {
    const state = await host.groupState(deadline - runtime.clock.now());
    if (!state) break;
    try {
      return await rpc.call(state.manager, methodOf(id), request, Math.min(timeoutMs, ATTEMPT_MS));
    } catch (error) {
      if (!hasCode(error, ...TRANSIENT)) throw error;
      await sleep(runtime.clock, RETRY_MS);
    }
  }
  throw new RpcError('no-quorum', `no manager of ${name} answers: quorum may be lost`);
}
