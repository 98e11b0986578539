import test from 'ava';
import { SYSTEM_POOL } from '../../../cluster/space/pools.js';
import { ReplicaWriter } from '../../../cluster/space/replica-writer.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler } from '../../sim/scheduler.js';
import { configOf, disksOf } from './layouts.js';

/** Resolves with the disks that got two copies of some data, and the whole seconds that it took. */
async function write(disks, strictness = 'whenpossible') {
  const scheduler = new Scheduler();
  const config = configOf(disks);
  const writer = new ReplicaWriter({
    holder: 1,
    runtime: new SimProcess(scheduler, 'writer', 1).runtime,
    cluster: { self: 1, config: () => config, leaseLeftMs: () => 1000 },
    nsds: { isUsable: (id) => !disks[id - 1].failed, write: async () => {} },
    space: { freeBytes: new Map(), takeRuns: async (disk, count) => ({ disk, runs: [{ start: 0, count }] }) },
    fileSystem: () => ({ id: 1, strictness, pools: [SYSTEM_POOL] }),
  });
  const copies = await scheduler.finish(writer.write(Buffer.alloc(5000), { placement: { pool: 0, copies: 2 } }));
  return { disks: copies.map(({ disk }) => disk).sort(), seconds: Math.floor(scheduler.now / 1000) };
}

const DOWN = { failed: true };
const SILVER = { pool: 'silver' };

test('a write waits out a fail-over for its second copy, as far as the strictness asks', async (t) => {
  const disks = disksOf(['1'], ['2', 1000, DOWN], ['3', 1000, SILVER]);
  t.deepEqual(await write(disks, 'no'), { disks: [1], seconds: 0 });
  t.deepEqual(await write(disks), { disks: [1], seconds: 10 });
  t.deepEqual(await write(disks, 'always'), { disks: [1, 3], seconds: 10 });
});

test('accepted data whose whole pool is down goes to another', async (t) => {
  const disks = disksOf(['1', 1000, DOWN], ['2', 1000, DOWN], ['1', 1000, SILVER], ['2', 1000, SILVER]);
  t.deepEqual(await write(disks), { disks: [3, 4], seconds: 10 });
});

test('-K always does not wait for a failure group that an administrator is emptying', async (t) => {
  const disks = disksOf(['1'], ['2', 1000, { status: 'to-be-emptied' }]);
  t.deepEqual(await write(disks, 'always'), { disks: [1], seconds: 10 });
});
