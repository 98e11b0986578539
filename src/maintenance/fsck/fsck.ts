/**
 * The online check behind `mmfsck`. It runs on the manager (service.ts, check.ts), on snapshots of the metadata, while
 * the file system stays in use.
 */
import { settingsOf } from '../../../cluster/membership/settings.js';
import { RpcError } from '../../../cluster/rpc/method.js';
import { messageOf, sleep } from '../../../cluster/runtime/runtime.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import type { CheckReply, CheckReport } from './fsck.generated.js';
import { checkMethod, POLL_TIMEOUT_MS, RETRY_MS, randomId } from './protocol.js';

export type { CheckReport };

const MAX_STARTS = 5;

/** For any node. A check that another caller has started ends first. */
export async function checkFileSystem(
  host: FileSystemHost,
  options: { repair: boolean; usageOnly?: boolean },
): Promise<CheckReport> {
  const { rpc, runtime, cluster, fileSystem } = host.context;
  const { id, name } = fileSystem();
  const { callTimeoutMs } = settingsOf(cluster.config());
  const request = { id: randomId(runtime), repair: options.repair, usageOnly: options.usageOnly ?? false };
  // The check sees what is committed. If this node cannot commit, that is still worth checking.
  await host.volume.commit().catch((error) => runtime.log.debug(`no commit before the check: ${messageOf(error)}`));
  let manager: number | undefined;
  let starts = 0;
  for (let deadline = runtime.clock.now() + callTimeoutMs; runtime.clock.now() < deadline; ) {
    manager ??= (await host.groupState(deadline - runtime.clock.now()))?.manager;
    if (manager === undefined) break;
    let reply: CheckReply;
    try {
      reply = await rpc.call(manager, checkMethod(id), request, POLL_TIMEOUT_MS);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      manager = undefined;
      await sleep(runtime.clock, RETRY_MS);
      continue;
    }
    if (reply.report) return reply.report;
    if (reply.failure !== undefined)
      throw new RpcError('check-failed', `the check of ${name} failed: ${reply.failure}`);
    if (reply.started && ++starts > MAX_STARTS) {
      throw new RpcError('check-failed', `the manager of ${name} changed ${MAX_STARTS} times during the check`);
    }
    deadline = runtime.clock.now() + callTimeoutMs;
  }
  throw new RpcError('no-quorum', `no manager of ${name} answers: quorum may be lost`);
}
