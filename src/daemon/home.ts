/** A node's state directory. */
import { readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';

const DEFAULT_HOME = '/var/lib/shoal';
/** In the flags of `/proc/PID/stat`. */
const PF_EXITING = 4;

export const HOME_FILES = {
  key: 'node.key',
  lock: 'daemon.lock',
  log: 'daemon.log',
  pid: 'daemon.pid',
  secret: 'secret',
  socket: 'admin.sock',
  state: 'state.json',
  stores: 'stores',
} as const;

export function homeFromEnvironment(): string {
  return resolve(process.env.SHOAL_HOME || DEFAULT_HOME);
}

/** The daemon of this directory, even a frozen one. A number in `daemon.pid` counts only if it has the lock file open. */
export function runningPid(home: string): number | undefined {
  try {
    const pid = Number.parseInt(readFileSync(join(home, HOME_FILES.pid), 'utf8'), 10);
    const lock = realpathSync(join(home, HOME_FILES.lock));
    const status = statusOf(pid);
    if (!status || status.exiting) return undefined;
    return readdirSync(`/proc/${pid}/fd`).some((fd) => targetOf(`/proc/${pid}/fd/${fd}`) === lock) ? pid : undefined;
  } catch {
    return undefined;
  }
}

/** Whether nothing is left of the process but, at most, an exit status for its parent. */
export function isGone(pid: number): boolean {
  const status = statusOf(pid);
  return !status || (status.zombie && status.threads <= 1);
}

function statusOf(pid: number): { zombie: boolean; exiting: boolean; threads: number } | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { zombie: fields[0] === 'Z', exiting: (Number(fields[6]) & PF_EXITING) !== 0, threads: Number(fields[17]) };
  } catch {
    return undefined;
  }
}

function targetOf(link: string): string | undefined {
  try {
    return readlinkSync(link);
  } catch {
    return undefined;
  }
}
