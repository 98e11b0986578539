/**
 * Aborts the kernel's connection when the daemon dies.
 *
 * The kernel does that itself once `/dev/fuse` is closed. But a thread that waits for a lock inside a notification
 * cannot be killed, and keeps all of the process's descriptors open, while the lock's holder waits for a reply from the
 * dead daemon. A pipe would stay open for the same reason, so the guard is a child that gets a signal when the daemon's
 * main thread ends.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, existsSync, mkdtempSync, openSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { errnoName, lastErrno, libc } from '../libc.js';
import type { Log } from '../log.js';
import { isRoot, MNT_DETACH } from './kernel-mount.js';

const CONTROL_DIRECTORY = '/sys/fs/fuse/connections';
/** Signals meant for the whole service must leave the daemon time to unmount in order. */
const SCRIPT = `trap '' HUP INT TERM; trap 'echo 1 >&3; exit' USR1; echo; read line; echo 1 >&3`;

export class Guard {
  /** The connection's `abort` file. Unlike its path, it can never come to mean another connection. */
  private abortFd: number | undefined;
  private child: ChildProcess | undefined;

  constructor(private readonly log: Log) {}

  /** Never fails: a mount without a guard is better than none. */
  async start(device: string): Promise<void> {
    try {
      this.abortFd = openAbortFile(device.slice(device.indexOf(':') + 1));
      // Node joins its pool threads when it exits.
      process.on('exit', this.abort);
      await this.spawnChild(this.abortFd);
    } catch (error) {
      this.log.warn(`if this process is killed, programs that use the mount may hang: ${(error as Error).message}`);
    }
  }

  /** Aborts the connection now. */
  stop(): void {
    this.abort();
    process.off('exit', this.abort);
    this.child?.stdin?.destroy();
    if (this.abortFd !== undefined) closeSync(this.abortFd);
    this.abortFd = undefined;
  }

  private readonly abort = (): void => {
    if (this.abortFd !== undefined) libc.write(this.abortFd, Buffer.from('1'), 1);
  };

  private spawnChild(abortFd: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const child = spawn('setpriv', ['--pdeathsig', 'USR1', 'sh', '-c', SCRIPT, 'shoal-guard'], {
        stdio: ['pipe', 'pipe', 'ignore', abortFd],
        cwd: '/',
        // Out of reach of a SIGKILL for the daemon's process group.
        detached: true,
      });
      this.child = child;
      child.stdout?.on('data', () => resolve());
      child.on('error', () => reject(new Error('cannot run setpriv: install util-linux')));
      child.on('exit', () => reject(new Error('setpriv does not know --pdeathsig: install util-linux')));
    });
  }
}

function openAbortFile(connection: string): number {
  const path = join(CONTROL_DIRECTORY, connection, 'abort');
  if (existsSync(path)) return openSync(path, 'w');
  if (!isRoot()) throw new Error(`fusectl is not mounted on ${CONTROL_DIRECTORY}`);
  const directory = mkdtempSync(join(tmpdir(), 'shoal-fusectl-'));
  try {
    if (libc.mount('fusectl', directory, 'fusectl', 0, null) < 0) {
      throw new Error(`cannot mount fusectl: ${errnoName(lastErrno())}`);
    }
    return openSync(join(directory, connection, 'abort'), 'w');
  } finally {
    libc.umount2(directory, MNT_DETACH);
    rmdirSync(directory);
  }
}
