/**
 * The containers of docker-compose.yml, as a compose project of the run's own, on the engine that `DOCKER_HOST` names.
 * Their image is the product's, with the workloads and their Python on top.
 */
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { type Faults, FILE_SYSTEM, NODES, type Rig, type RigOptions, type Undo } from './rig.js';
import { CleanUp, runCommand, SYSTEM_ENVIRONMENT, tool } from './system-tools.js';

const BUILD_MS = 1_200_000;
const START_MS = 180_000;
/** Longer than the compose file's grace period. */
const STOP_SECONDS = 75;
const PROGRAM_DIRECTORY = '/opt/shoal/chaos';

const workloadLayer = (image: string): string => `FROM ${image}
RUN command -v python3 || (apt-get update && apt-get install -y --no-install-recommends python3)
COPY programs ${PROGRAM_DIRECTORY}
`;

export async function startDockerRig(options: RigOptions): Promise<Rig> {
  const rig = new DockerRig(options);
  try {
    await rig.start();
    return rig;
  } catch (error) {
    await rig.stop().catch((failure) => console.error(failure.message));
    throw error;
  }
}

class DockerRig implements Rig {
  readonly programDirectory = PROGRAM_DIRECTORY;
  private readonly project = `shoal-chaos-${randomBytes(4).toString('hex')}`;
  private readonly cleanUp = new CleanUp();

  readonly faults: Faults = {
    kill: async (node) => {
      await tool('docker', 'kill', this.container(node));
      await tool('docker', 'wait', this.container(node));
    },
    restart: async (node) => void (await tool('docker', 'start', this.container(node))),
    shutDown: async (node) => {
      await succeed(['docker', 'stop', '-t', `${STOP_SECONDS}`, this.container(node)], (STOP_SECONDS + 15) * 1000);
      const status = await tool('docker', 'wait', this.container(node));
      if (status !== '0') throw new Error(`node${node} stopped with status ${status}`);
    },
    freeze: (node) => this.freeze(node),
    isolate: async (node) => {
      const network = `${this.project}_cluster`;
      await tool('docker', 'network', 'disconnect', network, this.container(node));
      return async () => {
        await tool('docker', 'network', 'connect', '--alias', `node${node}`, network, this.container(node));
      };
    },
  };

  constructor(private readonly options: RigOptions) {}

  async start(): Promise<void> {
    const { directory, signal } = this.options;
    // `scripts/chaos` runs a copy of the build, from the top of the checkout.
    const file = resolve('docker-compose.yml');
    if (!existsSync(file)) throw new Error(`${file} does not exist: run this from the top of the checkout`);
    await tool('docker', 'version');
    const image = await this.buildImage();
    const override = join(directory, 'compose-override.json');
    // A daemon that dies of itself must stay dead, and fail the run.
    const services = NODES.map((node) => [
      `node${node}`,
      { image, container_name: this.container(node), restart: 'no' },
    ]);
    writeFileSync(override, JSON.stringify({ services: Object.fromEntries(services) }));
    const isV2 = (await runCommand(['docker', 'compose', 'version'], START_MS)).status === 0;
    const compose = [
      ...(isV2 ? ['docker', 'compose'] : ['docker-compose']),
      '-p',
      this.project,
      '-f',
      file,
      '-f',
      override,
    ];
    signal.throwIfAborted();
    this.cleanUp.add(() => succeed([...compose, 'down', '--volumes', '--timeout', '1'], START_MS));
    for (const node of NODES) this.cleanUp.add(() => this.saveLog(node));
    await succeed([...compose, 'up', '--detach', '--no-build'], START_MS);
    for (const node of NODES) await this.waitUntilHealthy(node);
  }

  mountPoint(): string {
    return `/mnt/${FILE_SYSTEM}`;
  }

  spawn(node: number, command: readonly string[]): ReturnType<Rig['spawn']> {
    const words = ['exec', '--interactive', this.container(node), ...command];
    return spawn('docker', words, { env: SYSTEM_ENVIRONMENT, detached: true });
  }

  shoal(node: number, args: readonly string[], timeoutMs: number): ReturnType<Rig['shoal']> {
    return runCommand(['docker', 'exec', this.container(node), 'shoal', ...args], timeoutMs);
  }

  stop(): Promise<void> {
    return this.cleanUp.run();
  }

  private container(node: number): string {
    return `${this.project}-node${node}`;
  }

  private async buildImage(): Promise<string> {
    const { directory, signal } = this.options;
    const build = async (name: string, ...words: string[]): Promise<string> => {
      const tag = `${this.project}:${name}`;
      signal.throwIfAborted();
      await succeed(['docker', 'build', '--force-rm', '--tag', tag, ...words], BUILD_MS);
      this.cleanUp.add(() => tool('docker', 'image', 'rm', tag));
      return tag;
    };
    const base = process.env.SHOAL_BASE_IMAGE;
    const product = await build('product', ...(base ? ['--build-arg', `BASE_IMAGE=${base}`] : []), '.');
    const context = join(directory, 'image');
    cpSync(fileURLToPath(new URL('.', import.meta.url)), join(context, 'programs'), { recursive: true });
    writeFileSync(join(context, 'Dockerfile'), workloadLayer(product));
    return build('workloads', context);
  }

  private async waitUntilHealthy(node: number): Promise<void> {
    const format = '{{.State.Status}} {{.State.Health.Status}}';
    for (const deadlineMs = performance.now() + START_MS; ; ) {
      const state = await tool('docker', 'inspect', '--format', format, this.container(node));
      if (state === 'running healthy') return;
      if (!state.startsWith('running') || performance.now() > deadlineMs) throw new Error(`node${node} is ${state}`);
      await sleep(1000, undefined, { signal: this.options.signal });
    }
  }

  /** `docker pause` fails while a program in the container waits for the mount: the kernel cannot freeze that wait. */
  private async freeze(node: number): Promise<Undo> {
    const send = async (signal: string): Promise<void> => {
      await tool('docker', 'kill', '--signal', signal, this.container(node));
    };
    await send('STOP');
    return () => send('CONT');
  }

  private async saveLog(node: number): Promise<void> {
    const { output } = await runCommand(['docker', 'logs', this.container(node)], START_MS);
    writeFileSync(join(this.options.directory, `node${node}.log`), output);
  }
}

/** For what may take longer than `tool` allows. */
async function succeed(command: readonly string[], timeoutMs: number): Promise<void> {
  const { status, output } = await runCommand(command, timeoutMs);
  if (status !== 0) throw new Error(`${command.join(' ')} failed: ${output.trim().slice(-2000)}`);
}
