/** The program behind `scripts/chaos`. */
import { randomInt } from 'node:crypto';
import { appendFileSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { ChaosRun } from './chaos-run.js';
import { FAULT_KINDS } from './fault-kinds.js';
import { startNamespaceRig } from './namespace-rig.js';
import type { Rig, StartRig } from './rig.js';
import { Verdict } from './verdict.js';
import { Workloads } from './workloads.js';

function parseSeed(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number of up to nine digits.');
  return Number(text);
}

function parseMinutes(text: string): number {
  if (!(Number(text) > 0)) throw new InvalidArgumentError('Give a number above 0.');
  return Number(text);
}

const { seed, minutes, faults, docker } = new Command('scripts/chaos')
  .description('Injects faults into a three-node cluster under load, and checks that nothing acknowledged is lost.')
  .option('--seed <number>', 'chooses the faults and their order (default: at random)', parseSeed)
  .option('--minutes <number>', 'how long to go on (default: until each kind of fault has come once)', parseMinutes)
  .addOption(new Option('--faults <kinds...>', 'only these kinds').choices(Object.keys(FAULT_KINDS)))
  .option('--docker', 'use the containers of docker-compose.yml instead of network namespaces')
  .parse()
  .opts<{ seed?: number; minutes?: number; faults?: string[]; docker?: boolean }>();

const directory = realpathSync(mkdtempSync(join(tmpdir(), 'shoal-chaos-')));
const print = (text: string): void => {
  appendFileSync(join(directory, 'chaos.log'), `${text}\n`);
  console.log(text);
};
const log = (line: string): void => print(`${new Date().toISOString().slice(11, 23)} ${line}`);
const verdict = new Verdict(log);
const interruption = new AbortController();
const { signal } = interruption;
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => interruption.abort(new Error(name)));
process.on('uncaughtException', (error) => interruption.abort(error));
process.stdout.on('error', (error) => interruption.abort(error));

async function runOn(rig: Rig, seed: number): Promise<void> {
  const workloads = new Workloads(rig, verdict, seed);
  signal.addEventListener('abort', () => workloads.stop());
  try {
    signal.throwIfAborted();
    await new ChaosRun({ rig, workloads, verdict, seed, minutes, kinds: faults, signal, log }).run();
  } finally {
    workloads.stop();
    await rig.stop().catch((error) => verdict.violate('other', messageOf(error)));
  }
}

try {
  const chosenSeed = seed ?? randomInt(1_000_000);
  log(`seed ${chosenSeed}, in ${directory}`);
  const startRig: StartRig = docker ? (await import('./docker-rig.js')).startDockerRig : startNamespaceRig;
  await runOn(await startRig({ directory, signal }), chosenSeed);
} catch (error) {
  verdict.violate('other', signal.aborted ? `cut short by ${messageOf(signal.reason)}` : messageOf(error));
}
print(`\n${verdict.report()}`);
if (verdict.passed()) rmSync(directory, { recursive: true });
else print(`The logs are in ${directory}`);
process.stdout.write('', () => process.exit(verdict.passed() ? 0 : 1));
