import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { formatAddress } from '../../cluster/network/addresses.js';
import { clearDeadMount } from '../../fuse/mount.js';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { isGone, runningPid } from '../../src/daemon/home.js';
import { ensureDaemon } from '../../src/daemon/launch.js';
import { poll } from '../../src/daemon/waiting.js';
import { makeDirectory, outputOf, run, shoal } from '../commands/harness.js';

export async function eventually(condition: () => unknown): Promise<void> {
  if (!(await poll(60_000, async () => condition()))) throw new Error(`never true: ${condition}`);
}

/** A state directory, a disk and a mount point, with a loopback address of its own. */
export class Host {
  readonly home: string;
  readonly disk: string;
  readonly mountPoint: string;
  readonly admin: AdminClient;
  port = 0;

  constructor(
    top: string,
    readonly name: string,
    public host: string,
  ) {
    this.home = join(top, name);
    this.disk = join(top, `${name}.img`);
    this.mountPoint = join(top, `${name}-mnt`);
    this.admin = new AdminClient(this.home);
  }

  get address(): string {
    return formatAddress(this.host, this.port);
  }

  /** As a node file has it. */
  get descriptor(): string {
    return this.address.replace(/:(\d+)$/, '@$1');
  }

  /** For `init` and `join`. */
  get flags(): string[] {
    return ['--name', this.name, '--listen', this.address, '--mount', this.mountPoint];
  }

  get diskFlags(): string[] {
    return ['--disk', this.disk, '--disk-size', '64M'];
  }

  try(...words: string[]) {
    return shoal(this.home, ...words);
  }

  run(...words: string[]): Promise<string> {
    return outputOf(this.try(...words));
  }

  inMount(script: string): Promise<string> {
    return outputOf(run(['sh', '-ec', `cd "$0"; ${script}`, this.mountPoint]));
  }

  /** At another host, on a free port. */
  async start(host?: string): Promise<void> {
    if (host) Object.assign(this, { host, port: 0 });
    await ensureDaemon(this.home, ['--listen', this.address]);
    await this.learnPort();
  }

  async learnPort(): Promise<void> {
    this.port = (await this.admin.call('identity', {})).port;
  }

  async kill(): Promise<void> {
    const pid = runningPid(this.home);
    if (pid) process.kill(pid, 'SIGKILL');
    await eventually(() => !pid || isGone(pid));
    await clearDeadMount(this.mountPoint);
  }

  async config() {
    return (await this.admin.call('view', {})).config;
  }

  async isActive(): Promise<boolean> {
    return (await this.admin.call('view', {})).report.state === 'active';
  }

  read(file: string): string {
    return readFileSync(join(this.home, file), 'utf8');
  }
}

export function makeHosts(test, addresses: string[]): Host[] {
  const top = makeDirectory();
  const hosts = addresses.map((address, at) => new Host(top, `node${at + 1}`, address));
  test.after.always(async () => {
    await Promise.all(hosts.map((host) => host.kill()));
    rmSync(top, { recursive: true });
  });
  return hosts;
}
