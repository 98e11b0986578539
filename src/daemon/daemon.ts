/** The life of a daemon's process: lock, log, service, admin socket, signals, exit. */
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { settingsOn } from '../../cluster/membership/settings.js';
import { ANY_HOST, formatAddress } from '../../cluster/network/addresses.js';
import { loadIdentity } from '../../cluster/network/identity.js';
import { type Logger, messageOf, sleep } from '../../cluster/runtime/runtime.js';
import { systemRuntime } from '../../cluster/runtime/system-runtime.js';
import { AFTERLIFE_MS } from '../../fuse/mount.js';
import { findSecret, type SecretSource } from '../join/secret.js';
import { withMoves } from './addresses.js';
import { type Address, DEFAULT_PORT } from './admin-calls.js';
import { adminHandlers } from './admin-handlers.js';
import { startAdminServer } from './admin-server.js';
import { replaceFile } from './durable-file.js';
import { HOME_FILES } from './home.js';
import { lockHome } from './home-lock.js';
import { LocalState } from './local-state.js';
import { openLog } from './log-file.js';
import { tuneMemory } from './memory.js';
import { clearDeadMounts } from './mounts.js';
import { Service, UNCOMMITTED } from './service.js';
import { inTime } from './waiting.js';

const DEFAULT_LISTEN: Address = { host: ANY_HOST, port: DEFAULT_PORT };
/** Beyond the waits that a node's own shutdown allows. */
const STOP_MS = 60_000;

export interface DaemonOptions {
  readonly home: string;
  /** Remembered for the next start. Port 0 takes any free one. */
  readonly listen?: Address;
  readonly printLog: boolean;
  /** In place of the one that the environment names, or that is in the state directory. */
  readonly secretFile?: string;
  /** Runs once the admin socket answers. If it rejects, the daemon stops cleanly and fails with that error. */
  setUp?(log: Logger): Promise<void>;
}

/** Ends with the process. It rejects only before it has taken the state directory. */
export async function runDaemon(options: DaemonOptions): Promise<never> {
  const { home } = options;
  const secret = await findSecret(home, options.secretFile);
  process.chdir('/');
  tuneMemory();
  mkdirSync(home, { recursive: true });
  await lockHome(home, () => clearDeadMounts(home));
  const log = openLog(join(home, HOME_FILES.log), options.printLog);
  const pidFile = join(home, HOME_FILES.pid);
  process.on('exit', () => rmSync(pidFile, { force: true }));
  const fail = (error: unknown): never => {
    log.error(`the daemon cannot go on: ${(error as Error | undefined)?.stack ?? messageOf(error)}`);
    process.stderr.write(`shoal daemon: ${messageOf(error).replaceAll('\n', ' ')}\n`);
    process.exit(1);
  };
  process.on('uncaughtException', fail);
  await serve(options, secret, log, fail).catch(fail);
  log.info('the daemon has stopped');
  process.exit(0);
}

async function serve(
  options: DaemonOptions,
  secret: SecretSource,
  log: Logger,
  onFailure: (error: unknown) => never,
): Promise<void> {
  const { home } = options;
  const stopWanted = Promise.withResolvers<string | Error>();
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => stopWanted.resolve(signal));
  const crashed = existsSync(join(home, HOME_FILES.pid));
  const lockedAt = performance.now();
  await replaceFile(join(home, HOME_FILES.pid), `${process.pid}\n`, 0o644);
  const leftMounts = await clearDeadMounts(home);
  // The directory itself may hold a mount point, and so has to be open to all.
  mkdirSync(join(home, HOME_FILES.stores), { recursive: true, mode: 0o700 });
  const state = await LocalState.read(home);
  const identity = await loadIdentity(join(home, HOME_FILES.key));
  const { member, moves } = state.values;
  if (member && withMoves(member.config, moves).find(({ id }) => id === member.self)?.peerId !== identity.peerId) {
    throw new Error(
      `${join(home, HOME_FILES.key)} is not the key by which the cluster knows this node: put the right one back, ` +
        `or move ${HOME_FILES.state} away and run \`shoal mmsdrrestore\``,
    );
  }
  const listen = options.listen ?? state.values.listen ?? DEFAULT_LISTEN;
  const runtime = systemRuntime(log);
  // Joining frees the predecessor's tokens at once, while descriptors on its dead mount can still read cached pages.
  if (crashed || leftMounts) await sleep(runtime.clock, lockedAt + AFTERLIFE_MS - performance.now());
  const service = await Service.open({ home, identity, listen, state, runtime, secret, onFailure });
  log.info(`daemon ${process.pid} listens on ${formatAddress(listen.host, service.port)} as ${identity.peerId}`);

  const starts = member && settingsOn(member.config, member.self).autoload;
  if (member && !starts) service.standBy();
  const problem = starts && (await service.setRunning(true));
  if (problem) {
    await service.close();
    throw new Error(problem);
  }
  const stopped = stopWanted.promise.then((cause) => {
    log.info(`stopping at ${cause instanceof Error ? 'a failure of its set-up' : cause}`);
    return inTime(STOP_MS, `the node did not stop within ${STOP_MS / 1000} s`, service.close());
  });
  const shutDown = (): Promise<boolean> => {
    stopWanted.resolve("an administrator's request");
    return stopped;
  };
  const admin = await startAdminServer(home, adminHandlers(service, shutDown), log);
  void options.setUp?.(log).catch((error) => stopWanted.resolve(new Error(messageOf(error))));
  if (!(await stopped.finally(() => admin.stop()))) throw new Error(`the node has stopped, but ${UNCOMMITTED}`);
  const cause = await stopWanted.promise;
  if (cause instanceof Error) throw cause;
}
