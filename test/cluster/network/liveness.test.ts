import { execFile, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';

const SCENARIOS = fileURLToPath(new URL('scenarios.js', import.meta.url));
const IN_NAMESPACE = ['unshare', '--map-root-user', '--net'];
// npm puts a JavaScript tool that is also named `nft` ahead of the system's.
const directories = process.env.PATH.split(':').filter((directory) => !directory.includes('node_modules'));
const options = { timeout: 90_000, env: { ...process.env, PATH: [...directories, '/usr/sbin'].join(':') } };

async function run(args: string[], prefix: string[] = []) {
  const [command, ...rest] = [...prefix, process.execPath, SCENARIOS, ...args];
  return JSON.parse((await promisify(execFile)(command, rest, options)).stdout);
}

test.serial('stop is prompt and leaves no handle open', async (t) => {
  const { stopMs, handles } = await run(['stop']);
  t.true(stopMs < 1500, `${stopMs} ms`);
  t.deepEqual(handles, []);
});

test('connections outlast a pause of either side, and idleness', async (t) => {
  t.deepEqual(await run(['pause']), { losses: [] });
});

// Partitions need nftables and the right to make a network namespace.
const probe = [...IN_NAMESPACE.slice(1), 'sh', '-c', 'ip link && nft list ruleset'];
if (spawnSync(IN_NAMESPACE[0], probe, options).status === 0) {
  // The first two end just after one of TCP's retransmissions, when the wait for the next is longest.
  for (const lengthMs of [1800, 3500, 8000]) {
    test(`both lanes work soon after a partition of ${lengthMs} ms`, async (t) => {
      const { recoveryMs, reported } = await run(['partition', String(lengthMs)], IN_NAMESPACE);
      t.log(`${Math.round(recoveryMs)} ms`);
      t.true(recoveryMs < 3000);
      if (lengthMs === 8000) t.deepEqual(reported, [2, 2]);
    });
  }
}
