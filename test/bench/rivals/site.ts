/** Where a rival lives: a directory, and a network namespace that holds all of its processes and reaches nothing else. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { readMountTable } from '../../../fuse/mounting/mount-table.js';
import { ProgramFailed, runProgram } from '../programs.js';
import type { Workspace } from '../workspace.js';

/** MooseFS and GlusterFS refuse a loopback address. */
export const ADDRESS = '10.77.0.1';
export const SERVERS = [0, 1, 2];

const READY_MS = 120_000;
const EXIT_MS = 30_000;

export class Site {
  readonly mounts: [string, string];
  private readonly namespace: string;

  private constructor(
    private readonly workspace: Workspace,
    private readonly name: string,
  ) {
    this.namespace = `${basename(workspace.directory)}-${name}`;
    this.mounts = [this.makeDirectory('a'), this.makeDirectory('b')];
  }

  static async open(workspace: Workspace, name: string): Promise<Site> {
    const site = new Site(workspace, name);
    await runProgram(['ip', 'netns', 'add', site.namespace]);
    workspace.cleanUp.add(() => runProgram(['ip', 'netns', 'delete', site.namespace]));
    workspace.cleanUp.add(() => site.unmount());
    workspace.cleanUp.add(() => site.killAll());
    await site.run('ip', 'link', 'add', 'near', 'type', 'veth', 'peer', 'name', 'far');
    await site.run('ip', 'address', 'add', `${ADDRESS}/24`, 'dev', 'near');
    for (const link of ['lo', 'near', 'far']) await site.run('ip', 'link', 'set', link, 'up');
    return site;
  }

  path(...names: string[]): string {
    return join(this.workspace.directory, this.name, ...names);
  }

  makeDirectory(name: string): string {
    mkdirSync(this.path(name), { recursive: true });
    return this.path(name);
  }

  writeFile(name: string, text: string): string {
    this.makeDirectory(dirname(name));
    writeFileSync(this.path(name), text);
    return this.path(name);
  }

  writeSettings(name: string, settings: Readonly<Record<string, string | number>>, heading = ''): string {
    const lines = Object.entries(settings).map(([key, value]) => `${key} = ${value}\n`);
    return this.writeFile(name, heading + lines.join(''));
  }

  /** Runs a command in the namespace. Its output goes through a file, since a daemon may never close a pipe. */
  async run(...command: string[]): Promise<string> {
    const log = this.writeFile('last-command.log', '');
    // Unlike `ip netns exec`, nsenter leaves the mount namespace alone, so that the mounts show outside.
    const entered = ['nsenter', `--net=/run/netns/${this.namespace}`, ...command];
    try {
      await runProgram(['sh', '-c', 'exec "$@" >>"$0" 2>&1', log, ...entered], { signal: this.workspace.signal });
    } catch (error) {
      if (!(error instanceof ProgramFailed)) throw error;
      throw new ProgramFailed(`${command.join(' ')} failed: ${readFileSync(log, 'utf8').trim().slice(-2000)}`);
    }
    return readFileSync(log, 'utf8');
  }

  /** Repeats a command until it succeeds, and its output is as wanted. */
  async runUntilReady(command: string[], isReady = (_output: string) => true): Promise<void> {
    const deadline = performance.now() + READY_MS;
    for (;;) {
      const answer = await this.run(...command).catch((error) =>
        error instanceof ProgramFailed ? error : Promise.reject(error),
      );
      if (typeof answer === 'string' && isReady(answer)) return;
      if (performance.now() > deadline) {
        throw new Error(`${this.name} was not ready within ${READY_MS / 1000} s: ${messageOf(answer)}`);
      }
      await this.workspace.pause(500);
    }
  }

  private async killAll(): Promise<void> {
    const deadline = performance.now() + EXIT_MS;
    for (;;) {
      const pids = `${await runProgram(['ip', 'netns', 'pids', this.namespace])}`.match(/\d+/g);
      if (!pids) return;
      if (performance.now() > deadline) throw new Error(`processes ${pids.join(', ')} of ${this.name} did not end`);
      for (const pid of pids) {
        try {
          process.kill(Number(pid), 'SIGKILL');
        } catch {
          // It has just ended.
        }
      }
      await sleep(200);
    }
  }

  private async unmount(): Promise<void> {
    const table = readMountTable();
    for (const mount of this.mounts) {
      if (table.some(({ path }) => path === mount)) await runProgram(['umount', '--lazy', '--no-canonicalize', mount]);
    }
  }
}
