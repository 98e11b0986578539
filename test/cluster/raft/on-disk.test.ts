import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { openReplica } from '../../../cluster/raft/open-replica.js';
import { Rpc } from '../../../cluster/rpc/rpc.js';
import { systemRuntime } from '../../../cluster/runtime/system-runtime.js';
import { diskStores } from '../../../cluster/storage/disk-stores.js';
import { numberingMachine, text } from './sim-group.js';

test('a replica on LevelDB keeps its state over a restart', async (t) => {
  const directory = await mkdtemp(join(tmpdir(), 'shoal-raft-'));
  t.teardown(() => rm(directory, { recursive: true }));
  const runtime = systemRuntime({ debug() {}, info() {}, warn: t.fail, error: t.fail });
  const rpc = new Rpc(1, { send() {}, listen() {}, backlogBytes: () => 0 }, runtime);
  const options = { group: 'g', rpc, runtime, stores: diskStores(directory), machine: numberingMachine, found: true };

  const first = await openReplica(options);
  await Promise.all(Array.from({ length: 1000 }, (_, index) => first.propose(Buffer.from(`c${index}`))));
  await first.stop();

  const second = await openReplica(options);
  const before = second.snapshot();
  t.is(await second.propose(Buffer.from('more')), 1001);
  t.is(text(before.get('count')), '1000');
  t.like(await before.scan('latest/', 'latest0', 5), [['latest/1000']]);
  t.like(await second.state.scan('latest/', 'latest0', 5), [['latest/1001']]);
  await before.close();
  await second.stop();
});
