/** A real three-node cluster, run by the `shoal demo` commands. */
import { execFile } from 'node:child_process';
import { chmod, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ava, { type ExecutionContext } from 'ava';
import { clearDeadMount } from '../../fuse/mount.js';
import { eventually, shell, startUser, type User } from './user.js';

const SHOAL = fileURLToPath(new URL('../../src/bin.cjs', import.meta.url));
const COMMAND_TIMEOUT_MS = 90_000;
const NODES = ['node1', 'node2', 'node3'];

/** One directory, as each of the three nodes shows it. */
export type Sides = [string, string, string];

export class Demo {
  private directory = '';
  private made = 0;

  /** The cluster runs from before the file's first test until after its last. */
  constructor(private readonly diskSize: string) {
    ava.before('start the cluster', async () => {
      if (process.geteuid?.() !== 0) throw new Error('the tests on mounts need root');
      this.directory = await mkdtemp(join(tmpdir(), 'shoal-mounts-'));
      await chmod(this.directory, 0o755);
      await this.up();
    });
    ava.after.always('remove the cluster', () => this.remove());
  }

  get mounts(): Sides {
    return NODES.map((node) => join(this.directory, node, 'mnt')) as Sides;
  }

  up(): Promise<void> {
    return this.command('up', '--disk-size', this.diskSize);
  }

  down(): Promise<void> {
    return this.command('down');
  }

  /** Kills all daemons at once. */
  async kill(): Promise<void> {
    const pids = await this.runningPids();
    for (const pid of pids) process.kill(pid, 'SIGKILL');
    await eventually('the daemons have ended', async () => (await this.runningPids()).length === 0);
  }

  /** A new directory that anyone may write to, and a root process to work in it. */
  async workplace(t: ExecutionContext): Promise<{ sides: Sides; root: User }> {
    const name = `test-${++this.made}`;
    await shell(`mkdir -m 777 ${name}`, this.mounts[0]);
    return { sides: this.mounts.map((mount) => join(mount, name)) as Sides, root: await startUser(t) };
  }

  private async command(...args: string[]): Promise<void> {
    const options = { timeout: COMMAND_TIMEOUT_MS, killSignal: 'SIGKILL' as const };
    await promisify(execFile)(process.execPath, [SHOAL, 'demo', ...args, '--dir', this.directory], options);
  }

  private async runningPids(): Promise<number[]> {
    const read = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');
    const pids: number[] = [];
    for (const node of NODES) {
      const pid = Number.parseInt(await read(join(this.directory, node, 'daemon.pid')), 10);
      if ((await read(`/proc/${pid}/cmdline`)).includes(SHOAL)) pids.push(pid);
    }
    return pids;
  }

  private async remove(): Promise<void> {
    if (!this.directory) return;
    try {
      await this.down();
    } finally {
      await this.kill();
      for (const mount of this.mounts) await clearDeadMount(mount);
      await rm(this.directory, { recursive: true });
    }
  }
}
