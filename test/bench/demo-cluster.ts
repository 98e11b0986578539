/** A fresh three-node demo with default settings, which ends with its workspace. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { runProgram } from './programs.js';
import type { Workspace } from './workspace.js';

export const NODES = [1, 2, 3];

const DEFAULT_DISK_MIB = 4096;

export class DemoCluster {
  private constructor(
    private readonly workspace: Workspace,
    private readonly directory: string,
  ) {}

  /** The disks are larger than the demo's only where `dataMib` needs that. */
  static async start(workspace: Workspace, dataMib = 0, name = 'shoal'): Promise<DemoCluster> {
    const cluster = new DemoCluster(workspace, join(workspace.directory, name));
    workspace.cleanUp.add(() => cluster.down());
    await cluster.up('--disk-size', `${Math.max(DEFAULT_DISK_MIB, Math.ceil(2 * dataMib))}M`);
    return cluster;
  }

  /** Never cut short, since `down` would miss a daemon that is just starting. */
  async up(...flags: string[]): Promise<void> {
    await this.demo('up', ...flags);
    this.workspace.signal.throwIfAborted();
  }

  async down(): Promise<void> {
    await this.demo('down');
  }

  /** A path in a node's mount. */
  at(node: number, ...names: string[]): string {
    return join(this.home(node), 'mnt', ...names);
  }

  pid(node: number): number {
    return Number(readFileSync(join(this.home(node), 'daemon.pid'), 'utf8'));
  }

  /** Runs a `shoal` command that must succeed. */
  async on(node: number, ...words: string[]): Promise<void> {
    const options = { signal: this.workspace.signal, variables: { SHOAL_HOME: this.home(node) } };
    await runProgram([process.execPath, SHOAL_BIN, ...words], options);
  }

  /** As `df` counts them. */
  async usedBytes(node: number): Promise<number> {
    const answer = await this.workspace.run('stat', '--file-system', '--format=%b %f %S', this.at(node));
    const [blocks = 0, free = 0, blockBytes = 0] = `${answer}`.split(' ').map(Number);
    return (blocks - free) * blockBytes;
  }

  private home(node: number): string {
    return join(this.directory, `node${node}`);
  }

  private demo(...words: string[]): Promise<Buffer> {
    return runProgram([process.execPath, SHOAL_BIN, 'demo', ...words, '--dir', this.directory]);
  }
}
