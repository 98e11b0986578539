/** Hosts for an administrator: each has a network namespace, a host name and a state directory, and nothing else. */
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { isGone, runningPid } from '../../src/daemon/home.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { poll } from '../../src/daemon/waiting.js';
import { BridgedNetwork } from '../chaos/bridged-network.js';
import { CleanUp, runCommand, SYSTEM_ENVIRONMENT, tool } from '../chaos/system-tools.js';
import { rowsOf } from '../commands/harness.js';

export const HOSTS = [1, 2, 3, 4, 5];
const COMMAND_MS = 200_000;
const DISK_BYTES = 256 << 20;

export class Hosts {
  readonly network: BridgedNetwork;
  readonly directory = realpathSync(mkdtempSync(join(tmpdir(), 'shoal-hosts-')));
  private readonly cleanUp = new CleanUp();

  constructor(family: 4 | 6) {
    this.network = new BridgedNetwork(HOSTS, family);
  }

  async create(): Promise<void> {
    this.cleanUp.add(async () => rmSync(this.directory, { recursive: true }));
    await this.network.create(this.cleanUp);
    for (const host of HOSTS) {
      mkdirSync(this.mountPoint(host), { recursive: true });
      this.cleanUp.add(async () => {
        await this.kill(host);
        if (this.isMounted(host)) await tool('umount', '--lazy', '--no-canonicalize', this.mountPoint(host));
      });
    }
  }

  remove(): Promise<void> {
    return this.cleanUp.run();
  }

  home(host: number): string {
    return join(this.directory, `host${host}`, 'home');
  }

  mountPoint(host: number): string {
    return join(this.directory, `host${host}`, 'mnt');
  }

  isMounted(host: number): boolean {
    return readFileSync('/proc/self/mountinfo', 'utf8').includes(` ${this.mountPoint(host)} `);
  }

  /** A new, empty disk. */
  disk(host: number, name: string): string {
    const path = this.file(join(`host${host}`, name), '');
    truncateSync(path, DISK_BYTES);
    return path;
  }

  async loopDevice(host: number, name: string): Promise<string> {
    const device = await tool('losetup', '--find', '--show', this.disk(host, name));
    // One that is still open goes when its daemon has gone.
    this.cleanUp.add(() => tool('losetup', '--detach', device));
    return device;
  }

  file(name: string, text: string): string {
    writeFileSync(join(this.directory, name), text);
    return join(this.directory, name);
  }

  /** The output of a command that must succeed. */
  async shoal(host: number, ...words: string[]): Promise<string> {
    const { status, output } = await runCommand(this.command(host, words), COMMAND_MS, { SHOAL_HOME: this.home(host) });
    if (status !== 0) throw new Error(`host${host}: shoal ${words.join(' ')}: status ${status}: ${output}`);
    return output;
  }

  async rows(host: number, words: string[], section = ''): Promise<Record<string, string>[]> {
    return rowsOf(await this.shoal(host, ...words, '-Y'), section);
  }

  /** As a service manager would. */
  async startDaemon(host: number): Promise<void> {
    const env = { ...SYSTEM_ENVIRONMENT, SHOAL_HOME: this.home(host) };
    spawn('setpriv', ['--pdeathsig', 'KILL', ...this.command(host, ['daemon'])], { env, stdio: 'ignore' });
    const admin = new AdminClient(this.home(host));
    await this.waitFor(`the daemon of host${host}`, () => admin.call('identity', {}).catch(() => undefined));
  }

  async kill(host: number): Promise<void> {
    const pid = runningPid(this.home(host));
    if (!pid) return;
    process.kill(pid, 'SIGKILL');
    await this.waitFor(`the end of host${host}`, () => isGone(pid));
  }

  async waitFor(what: string, condition: () => unknown): Promise<void> {
    if (!(await poll(COMMAND_MS, condition))) throw new Error(`${what} did not come in time`);
  }

  private command(host: number, words: string[]): string[] {
    const named = ['unshare', '--uts', 'sh', '-c', 'hostname "$0" && exec "$@"', `host${host}`];
    return [...this.network.enter(host), ...named, process.execPath, SHOAL_BIN, ...words];
  }
}
