import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { FAULT_KINDS } from './fault-kinds.js';

const MAIN = fileURLToPath(new URL('main.js', import.meta.url));

test('a cluster of real processes survives one fault of every kind', async (t) => {
  t.timeout(600_000);
  // The run cleans up after itself even if this process is killed.
  const run = spawn('setpriv', ['--pdeathsig', 'TERM', process.execPath, MAIN, '--seed', '1']);
  let output = '';
  for (const stream of [run.stdout, run.stderr]) stream.on('data', (text) => (output += text));
  const [status] = await once(run, 'close');
  t.is(status, 0, output);
  for (const kind of Object.keys(FAULT_KINDS)) t.regex(output, new RegExp(`^${kind} +1 `, 'm'));
  for (const what of ['taken', 'checked', 'restored', 'deleted'])
    t.regex(output, new RegExp(`^Snapshots ${what}: +[1-9]`, 'm'));
  t.log(output.slice(output.indexOf('\nFault ')).trim());
});
