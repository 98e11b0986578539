import { parseArgs } from 'node:util';
import { SABOTAGES } from './sabotage.js';
import { simulate } from './simulation.js';

const USAGE = `usage: npm run sim -- [--seed N] [--count N] [--sabotage ${Object.keys(SABOTAGES).join('|')}]
Runs COUNT seeds from SEED on. SIM_LOG=1 prints what the nodes log.`;

function parse() {
  const text = (fallback?) => ({ type: 'string', ...(fallback && { default: fallback }) });
  const { values } = parseArgs({ options: { seed: text('1'), count: text('1'), sabotage: text() } });
  for (const name of ['seed', 'count'])
    if (!/^\d{1,9}$/.test(values[name])) throw new Error(`--${name} needs a whole number`);
  if (values.sabotage && !SABOTAGES[values.sabotage]) throw new Error(`there is no sabotage ${values.sabotage}`);
  return { first: Number(values.seed), count: Number(values.count), sabotage: SABOTAGES[values.sabotage] };
}

let options;
try {
  options = parse();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}
const { first, count, sabotage } = options;
sabotage?.();
// Failed calls are everyday events here, and only a single seed's report shows a stack.
if (count > 1) Error.stackTraceLimit = 0;
const totals = { operations: 0 };
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  try {
    const summary = await simulate(seed);
    if (count === 1) console.log(`seed ${seed}: ${JSON.stringify(summary)}`);
    totals.operations += summary.operations;
    for (const [kind, times] of Object.entries({ ...summary.faults, ...summary.counts }))
      totals[kind] = (totals[kind] ?? 0) + times;
  } catch (error) {
    failed++;
    console.log(`seed ${seed} FAILED: ${count === 1 ? error.stack : error.message.split('\n')[0]}`);
  }
}
if (count > 1)
  console.log(
    Object.entries(totals)
      .map(([name, total]) => `${name} ${total}`)
      .sort()
      .join(', '),
  );
console.log(`${count - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
