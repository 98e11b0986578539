/** Three daemons on this machine, each with a network namespace and a drive of its own. Needs root. */
import { type ChildProcess, type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { appendFileSync, closeSync, openSync, readFileSync } from 'node:fs';
import { mkdir, rm, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { buildCluster } from '../../src/daemon/build-cluster.js';
import { HOME_FILES } from '../../src/daemon/home.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { allFinished, inTime, poll } from '../../src/daemon/waiting.js';
import { BridgedNetwork } from './bridged-network.js';
import { corruptImage, damageStores } from './garbage.js';
import { LocalDrive } from './local-drive.js';
import { type CommandResult, type Faults, FILE_SYSTEM, NODES, type Rig, type RigOptions } from './rig.js';
import { CleanUp, runCommand, SYSTEM_ENVIRONMENT, tool } from './system-tools.js';

const DISK_BYTES = 512 << 20;
const DRIVE_BYTES = 2 ** 30;
const DISK = 'disk.img';
const START_MS = 60_000;
const EXIT_MS = 70_000;
/** Short enough for rebuilds to run during the longer faults. */
const REBUILD_DELAY_MS = 2000;

export async function startNamespaceRig({ directory, signal }: RigOptions): Promise<Rig> {
  const rig = new NamespaceRig(directory);
  try {
    await rig.start(signal);
    return rig;
  } catch (error) {
    await rig.stop();
    throw error;
  }
}

class NamespaceRig implements Rig {
  readonly programDirectory = fileURLToPath(new URL('.', import.meta.url));
  private readonly cleanUp = new CleanUp();
  private readonly network = new BridgedNetwork();
  private readonly drives: LocalDrive[];
  private readonly daemons = new Map<number, { child: ChildProcess; ending: Promise<string> }>();

  readonly faults: Faults = {
    kill: (node) => this.kill(node),
    restart: async (node) => this.launch(node),
    shutDown: async (node) => {
      const ending = await this.end(node, 'SIGTERM');
      if (ending !== 'status 0') throw new Error(`the clean shutdown of node${node} ended with ${ending}`);
    },
    freeze: async (node) => {
      this.signal(node, 'SIGSTOP');
      return async () => this.signal(node, 'SIGCONT');
    },
    isolate: (node) => {
      const others = NODES.filter((other) => other !== node);
      return this.network.cut(others.flatMap((other) => [[node, other] as const, [other, node] as const]));
    },
    cutLinks: (links) => this.network.cut(links),
    cutPower: () => this.cutPower(),
    corruptDisk: (node, random) => corruptImage(join(this.home(node), DISK), random),
    harmStores: (node, harm, random) => {
      const stores = join(this.home(node), HOME_FILES.stores);
      return harm === 'wipe' ? rm(stores, { recursive: true }) : damageStores(stores, random);
    },
  };

  constructor(private readonly directory: string) {
    this.drives = NODES.map((node) => new LocalDrive(this.home(node)));
  }

  async start(signal: AbortSignal): Promise<void> {
    await this.network.create(this.cleanUp);
    await allFinished(this.drives.map((drive) => drive.create(DRIVE_BYTES, this.cleanUp)));
    await allFinished(NODES.map((node) => this.startNode(node, signal)));
    await buildCluster({
      name: 'chaos',
      nodes: NODES.map((node) => ({
        admin: this.admin(node),
        name: `node${node}`,
        host: this.network.address(node),
        quorum: true,
        disks: [{ name: `node${node}_d1`, path: DISK, failureGroup: `${node}` }],
        mountPoint: this.mountPoint(node),
      })),
      settings: { rebuildDelayMs: REBUILD_DELAY_MS },
      fileSystem: { name: FILE_SYSTEM, dataCopies: 2 },
    });
    signal.throwIfAborted();
  }

  mountPoint(node: number): string {
    return join(this.directory, `mount${node}`);
  }

  spawn(_node: number, [program = '', ...args]: readonly string[]): ChildProcessWithoutNullStreams {
    return spawn(program === 'node' ? process.execPath : program, args, { env: SYSTEM_ENVIRONMENT, detached: true });
  }

  shoal(node: number, args: readonly string[], timeoutMs: number): Promise<CommandResult> {
    const command = [...this.network.enter(node), process.execPath, SHOAL_BIN, ...args];
    return runCommand(command, timeoutMs, { SHOAL_HOME: this.home(node) });
  }

  async incarnations(): Promise<number[]> {
    const { config } = await this.admin(1).call('clusterState', {});
    return NODES.map((node) => config.nodes.find(({ name }) => name === `node${node}`)?.incarnation ?? 0);
  }

  stop(): Promise<void> {
    return this.cleanUp.run();
  }

  private home(node: number): string {
    return join(this.directory, `home${node}`);
  }

  private admin(node: number): AdminClient {
    return new AdminClient(this.home(node));
  }

  private async startNode(node: number, signal: AbortSignal): Promise<void> {
    const disk = join(this.home(node), DISK);
    await writeFile(disk, '');
    await truncate(disk, DISK_BYTES);
    await tool('sync', '--file-system', disk);
    const mountPoint = this.mountPoint(node);
    await mkdir(mountPoint);
    this.cleanUp.add(async () => {
      await this.kill(node);
      if (!readFileSync('/proc/self/mountinfo', 'utf8').includes(` ${mountPoint} `)) return;
      await tool('umount', '--lazy', '--no-canonicalize', mountPoint);
    });
    this.launch(node);
    const answered = await poll(START_MS, () => {
      signal.throwIfAborted();
      if (!this.daemons.has(node)) throw new Error(`the daemon of node${node} died as it started`);
      return this.admin(node)
        .call('identity', {})
        .catch(() => undefined);
    });
    if (!answered) throw new Error(`the daemon of node${node} did not start within ${START_MS / 1000} s`);
  }

  private launch(node: number): void {
    // The log in the state directory would lose its end at a power cut.
    const logPath = join(this.directory, `node${node}.log`);
    const log = openSync(logPath, 'a');
    const daemon = [process.execPath, SHOAL_BIN, 'daemon', '--print-log', '--listen', this.network.address(node)];
    const child = spawn('setpriv', ['--pdeathsig', 'KILL', ...this.network.enter(node), ...daemon], {
      env: { ...SYSTEM_ENVIRONMENT, SHOAL_HOME: this.home(node) },
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    const ending = new Promise<string>((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.on('exit', (status, signal) => resolve(signal ?? `status ${status}`));
    }).then((cause) => {
      this.daemons.delete(node);
      appendFileSync(logPath, `${new Date().toISOString()} ----- the process ended with ${cause}\n`);
      return cause;
    });
    this.daemons.set(node, { child, ending });
  }

  private signal(node: number, signal: NodeJS.Signals): void {
    if (!this.daemons.get(node)?.child.kill(signal)) throw new Error(`the daemon of node${node} has died by itself`);
  }

  private async end(node: number, signal: NodeJS.Signals): Promise<string | undefined> {
    this.signal(node, signal);
    return inTime(EXIT_MS, `the daemon of node${node} outlives ${signal}`, this.daemons.get(node)?.ending);
  }

  private async kill(node: number): Promise<void> {
    if (this.daemons.has(node)) await this.end(node, 'SIGKILL');
  }

  private async cutPower(): Promise<void> {
    // No daemon lives to see its drive fail.
    for (const node of NODES) this.signal(node, 'SIGSTOP');
    await LocalDrive.cutPower(this.drives);
    await allFinished(NODES.map((node) => this.kill(node)));
    const dropped = await allFinished(this.drives.map((drive) => drive.restorePower()));
    if (!dropped.includes(true)) throw new Error('the power cut dropped no unflushed write');
  }
}
