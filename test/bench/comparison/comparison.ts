/** Runs the same workloads on Shoal and its rivals. All are up throughout, and each round gives each a turn. */
import { accessSync, constants, statSync, writeFileSync } from 'node:fs';
import { availableParallelism, release } from 'node:os';
import { dirname, join } from 'node:path';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { DemoCluster } from '../demo-cluster.js';
import { FIO_PACKAGES } from '../fio.js';
import { inTurn } from '../measuring.js';
import { installPackages } from '../packages.js';
import { packagesOf, RIVALS, type RivalName, startRival } from '../rivals/rivals.js';
import type { Workspace } from '../workspace.js';
import { chartOf } from './chart.js';
import { contention } from './contention.js';
import { largeFile } from './large-file.js';
import { markdownOf, rowsOf } from './results.js';
import { sourceTree } from './source-tree.js';
import type { Sample, Sides, Workload } from './workload.js';

export const GROUPS = ['large-file', 'tree', 'contention'] as const;

export interface ComparisonOptions {
  readonly rivals: readonly (RivalName | 'none')[];
  readonly only?: readonly (typeof GROUPS)[number][];
  readonly rounds: number;
  readonly mib: number;
  readonly files: number;
  readonly seconds: number;
  readonly json?: boolean;
  readonly chart?: string;
}

interface System extends Sides {
  readonly title: string;
  readonly version?: string;
}

function rivalsOf({ rivals }: ComparisonOptions): RivalName[] {
  const names = [...new Set(rivals)].filter((name) => name !== 'none');
  if (names.length === 0) return [];
  if (rivals.includes('none')) throw new Error('--rivals takes either none or names');
  if (process.geteuid?.() !== 0) throw new Error('the rivals need root: use sudo, or --rivals none');
  return names;
}

function checkWritable(path: string): void {
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory()) throw new Error('it is a directory');
    accessSync(existing ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw new Error(`cannot write the chart to ${path}: ${messageOf(error)}`);
  }
}

async function runRound(workspace: Workspace, system: System, round: number, workloads: Workload[]): Promise<Sample[]> {
  const sides = { a: join(system.a, `round${round}`), b: join(system.b, `round${round}`) };
  const samples: Sample[] = [];
  await workspace.run('mkdir', sides.a);
  for (const workload of workloads) {
    // Nobody pays for what another has left unwritten in the host's cache.
    await workspace.run('sync', '--file-system', workspace.directory);
    for await (const sample of workload(workspace, sides)) samples.push(sample);
  }
  await workspace.run('rm', '-r', sides.a);
  return samples;
}

export async function compare(workspace: Workspace, options: ComparisonOptions): Promise<void> {
  const { only = GROUPS, rounds, mib, files, seconds, chart } = options;
  const rivals = rivalsOf(options);
  if (chart !== undefined) checkWritable(chart);
  await installPackages(workspace, Object.assign({}, FIO_PACKAGES, ...rivals.map(packagesOf)));

  const workloads: Workload[] = [];
  if (only.includes('large-file')) workloads.push(largeFile(options));
  if (only.includes('tree')) workloads.push(await sourceTree(workspace, files));
  if (only.includes('contention')) workloads.push(contention(options));

  console.error('Starting Shoal');
  const demo = await DemoCluster.start(workspace, 2 * mib);
  const shoal: System = { title: 'Shoal', a: demo.at(1), b: demo.at(2) };
  const systems = [shoal];
  for (const name of rivals) {
    console.error(`Starting ${RIVALS[name].title}`);
    systems.push(await startRival(workspace, name));
  }

  const samples = new Map(systems.map(({ title }): [string, Sample[]] => [title, []]));
  for (let round = 0; round < rounds; round++) {
    for (const system of inTurn(systems, round)) {
      console.error(`Round ${round + 1} of ${rounds}: ${system.title}`);
      const taken = await runRound(workspace, system, round, workloads);
      // A rival that reads stale data only gets a footnote, since not all of them promise otherwise.
      const wrong = system === shoal && taken.find(({ fault }) => fault);
      if (wrong) throw new Error(`Shoal failed the check of "${wrong.workload}": ${wrong.fault}`);
      samples.get(system.title)?.push(...taken);
    }
  }

  const rows = rowsOf(samples);
  const machine = { cores: availableParallelism(), linux: release(), node: process.versions.node };
  const versions = Object.fromEntries(systems.slice(1).map(({ title, version }) => [title, version]));
  const report = { machine, versions, settings: { rounds, mib, files, seconds }, rows };
  const setting = [
    `${machine.cores} cores, Linux ${machine.linux}, Node.js ${machine.node}`,
    ...Object.entries(versions).map((entry) => entry.join(' ')),
  ];
  console.log(options.json ? JSON.stringify(report, undefined, 2) : `${markdownOf(rows)}\n\n${setting.join(', ')}.`);
  if (chart !== undefined) writeFileSync(chart, chartOf(rows));
}
