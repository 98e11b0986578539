import { execFile } from 'node:child_process';
import { chmodSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ExecutionContext } from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';

export interface Outcome {
  readonly status: number | string;
  readonly stdout: string;
  readonly stderr: string;
}

/** Resolves only when nothing holds the program's output open any more. */
export function run([program, ...words]: string[], env = {}): Promise<Outcome> {
  return new Promise((resolve) => {
    execFile(program, words, { env: { ...process.env, ...env }, timeout: 90_000 }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

export function shoal(home: string, ...words: string[]): Promise<Outcome> {
  return run([process.execPath, SHOAL_BIN, ...words], { SHOAL_HOME: home });
}

export async function outputOf(running: Promise<Outcome>): Promise<string> {
  const { status, stdout, stderr } = await running;
  if (status !== 0 || stderr !== '') throw new Error(`status ${status}: ${stderr}`);
  return stdout;
}

/** Status 1, nothing on stdout, and one line on stderr. */
export async function fails(t: ExecutionContext, running: Promise<Outcome>, cause: RegExp): Promise<void> {
  const { status, stdout, stderr } = await running;
  t.regex(stderr, cause);
  t.regex(stderr, /^shoal[^\n]+\n$/);
  t.deepEqual({ status, stdout }, { status: 1, stdout: '' });
}

export function makeDirectory(): string {
  const directory = mkdtempSync(join(tmpdir(), 'shoal-commands-'));
  chmodSync(directory, 0o755);
  return directory;
}

/** The rows of one section of `-Y` output, by the names in its header. */
export function rowsOf(output: string, section = ''): Record<string, string>[] {
  const lines = output.split('\n').map((line) => line.split(':'));
  const [header, ...rows] = lines.filter((fields) => fields[1] === section);
  return rows.map((row) => {
    if (row.length !== header.length) throw new Error(`${row.join(':')} does not match its header`);
    return Object.fromEntries(header.slice(6, -1).map((name, at) => [name, row[at + 6]]));
  });
}

export class Demo {
  private readonly top = makeDirectory();
  /** Longer than a socket address, and with a space. */
  readonly directory = join(this.top, `a demo${'-'.repeat(110)}`);

  home(node: number): string {
    return join(this.directory, `node${node}`);
  }

  pid(node: number): number {
    return Number(readFileSync(join(this.home(node), 'daemon.pid'), 'utf8'));
  }

  command(action: 'up' | 'down', ...words: string[]): Promise<Outcome> {
    return shoal('', 'demo', action, '--dir', this.directory, ...words);
  }

  /** The output of a command that must succeed. */
  on(node: number, ...words: string[]): Promise<string> {
    return outputOf(shoal(this.home(node), ...words));
  }

  /** Runs a shell script in a node's mount. */
  inMount(node: number, script: string): Promise<string> {
    return outputOf(run(['sh', '-ec', `cd "$0"; ${script}`, join(this.home(node), 'mnt')]));
  }

  async states(node: number): Promise<string[]> {
    return rowsOf(await this.on(node, 'mmgetstate', '-aY')).map(({ state }) => state);
  }

  mountCount(): number {
    return readFileSync('/proc/self/mountinfo', 'utf8').split(this.top).length - 1;
  }

  async remove(): Promise<void> {
    await outputOf(this.command('down'));
    rmSync(this.top, { recursive: true });
  }
}
