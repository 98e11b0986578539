/** A real three-node cluster, run by the `shoal demo` commands. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmod, mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ava, { type ExecutionContext } from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { outputOf, shoal } from '../commands/harness.js';
import { killDaemons, mountsOf, runDemo } from './demo-commands.js';
import { shell, startUser, type User } from './user.js';

const JANITOR = fileURLToPath(new URL('janitor.js', import.meta.url));

/** One directory, as each of the three nodes shows it. */
export type Sides = [string, string, string];

export class Demo {
  private directory = '';
  private made = 0;

  /** The cluster runs from before the file's first test until after its last. */
  constructor(private readonly diskSize: string) {
    let remove: (() => Promise<unknown[]>) | undefined;
    ava.before('start the cluster', async () => {
      if (process.geteuid?.() !== 0) throw new Error('the tests on mounts need root');
      this.directory = await mkdtemp(join(tmpdir(), 'shoal-mounts-'));
      const janitor = spawn(process.execPath, [JANITOR, this.directory], {
        detached: true,
        stdio: ['pipe', 'ignore', 'inherit'],
      });
      const exited = once(janitor, 'exit');
      remove = () => {
        janitor.stdin.end();
        return exited;
      };
      await chmod(this.directory, 0o755);
      await this.up();
    });
    ava.after.always('remove the cluster', async (t) => {
      if (remove) t.deepEqual(await remove(), [0, null]);
    });
  }

  up(): Promise<void> {
    return runDemo(this.directory, 'up', '--disk-size', this.diskSize);
  }

  down(): Promise<void> {
    return runDemo(this.directory, 'down');
  }

  /** Kills the daemons at once: all of them, unless some are named. */
  kill(nodes?: string[], signal?: string): Promise<void> {
    return killDaemons(this.directory, nodes, signal);
  }

  /** Ends the node's incarnation, and lets it join again. */
  async expel(node: string): Promise<void> {
    await new AdminClient(join(this.directory, 'node1')).call('expel', { node, keepOut: false });
  }

  /** The output of a command that must succeed. */
  shoal(node: number, ...words: string[]): Promise<string> {
    return outputOf(shoal(join(this.directory, `node${node}`), ...words));
  }

  /** A new directory that anyone may write to, and a root process to work in it. */
  async workplace(t: ExecutionContext): Promise<{ sides: Sides; root: User }> {
    const name = `test-${++this.made}`;
    const mounts = mountsOf(this.directory) as Sides;
    await shell(`mkdir -m 777 ${name}`, mounts[0]);
    return { sides: mounts.map((mount) => join(mount, name)) as Sides, root: await startUser(t) };
  }
}
