/** Starts and stops daemons that run in the background. */
import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { hasCode } from '../../cluster/rpc/method.js';
import { causeOf } from '../stanzas/text-file.js';
import { AdminClient } from './admin-client.js';
import { HOME_FILES, isGone, runningPid } from './home.js';
import { poll } from './waiting.js';

/** The `shoal` command of this build, to be run by `node`. */
export const SHOAL_BIN = fileURLToPath(new URL('../bin.cjs', import.meta.url));

const START_MS = 60_000;
const FROZEN_MS = 10_000;
const STOP_MS = 65_000;
const EXIT_MS = 5000;

/** Resolves when a daemon answers in `home`, with whether it had to be launched. */
export async function ensureDaemon(home: string, daemonArguments: readonly string[] = []): Promise<boolean> {
  const client = new AdminClient(home);
  const answers = (): Promise<boolean> =>
    client.call('identity', {}).then(
      () => true,
      (error) => (hasCode(error, 'no-daemon', 'no-answer') ? false : Promise.reject(error)),
    );
  const found = await poll(FROZEN_MS, async () => (runningPid(home) ? (await answers()) && 'running' : 'absent'));
  if (!found) throw new Error(`the daemon in ${home} (pid ${runningPid(home)}) runs but does not answer`);
  if (found === 'running') return false;

  const child = launch(home, daemonArguments);
  const started = await poll(START_MS, async () => {
    // If another launch won the directory, its daemon will do.
    const pid = runningPid(home);
    if (!pid && child.ending) throw new Error(causeOfDeath(home) ?? `the daemon in ${home} ended with ${child.ending}`);
    return pid && (await answers());
  });
  if (!started) throw new Error(`the daemon in ${home} did not start in time; see ${join(home, HOME_FILES.log)}`);
  return !child.ending;
}

/** Resolves when the process is gone. Rejects if the daemon had to be killed or could not commit everything. */
export async function stopDaemon(home: string): Promise<void> {
  const pid = runningPid(home);
  if (!pid) return;
  const client = new AdminClient(home);
  const reply = await client
    .call('identity', {})
    .then(() => client.call('shutdown', {}, STOP_MS))
    .catch(() => undefined);
  // It is still starting, or frozen.
  if (!reply) signal(home, 'SIGTERM', 'SIGCONT');
  if (!(await poll(reply ? EXIT_MS : STOP_MS, () => isGone(pid)))) {
    signal(home, 'SIGKILL');
    await poll(EXIT_MS, () => isGone(pid));
    throw new Error(`the daemon in ${home} did not stop and was killed`);
  }
  if (!reply?.committed) {
    const cause = causeOfDeath(home);
    if (cause) throw new Error(cause);
  }
}

/** What a launched daemon printed as it failed, if that is the end of its log. */
export function causeOfDeath(home: string): string | undefined {
  try {
    return /\nshoal daemon: (.*)\n$/.exec(`\n${readFileSync(join(home, HOME_FILES.log), 'utf8').slice(-4096)}`)?.[1];
  } catch {
    return undefined;
  }
}

function openLogIn(home: string): number {
  try {
    mkdirSync(home, { recursive: true });
    return openSync(join(home, HOME_FILES.log), 'a', 0o600);
  } catch (error) {
    throw new Error(`cannot write to the state directory ${home} (${causeOf(error)}): SHOAL_HOME names another`);
  }
}

function launch(home: string, daemonArguments: readonly string[]): { ending?: string } {
  const log = openLogIn(home);
  const child = spawn(process.execPath, [SHOAL_BIN, 'daemon', ...daemonArguments], {
    env: { ...process.env, SHOAL_HOME: home },
    cwd: '/',
    detached: true,
    stdio: ['ignore', log, log],
  });
  closeSync(log);
  const fate: { ending?: string } = {};
  child.on('error', (error) => Object.assign(fate, { ending: error.message }));
  child.on('exit', (status, signal) => Object.assign(fate, { ending: signal ?? `status ${status}` }));
  child.unref();
  return fate;
}

function signal(home: string, ...signals: NodeJS.Signals[]): void {
  const pid = runningPid(home);
  try {
    if (pid) for (const name of signals) process.kill(pid, name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}
