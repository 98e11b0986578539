import test from 'ava';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { changeFileSystem, deleteFileSystem } from '../../../src/node/change-file-system.js';
import { createFileSystem, waitUntilFormatted } from '../../../src/node/create-file-system.js';
import { SimCluster } from '../../sim/cluster.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { codeOf, scenario } from '../../sim/scenario.js';

const DISKS = ['node1_d1', 'node2_d1', 'node3_d1'];
const replicasOn = ({ stores }) => stores.names().filter((name) => name.startsWith('fs'));

function lifeCycle(title, body) {
  test(title, async (t) => {
    const cluster = await SimCluster.create();
    await cluster.run(() => body(t, cluster, ...cluster.hosts), 600_000);
    t.deepEqual(cluster.errors(), []);
  });
}

async function create({ node }, wanted) {
  const notes = await createFileSystem(node, { disks: DISKS, ...wanted });
  await waitUntilFormatted(node, wanted.name);
  return notes;
}

lifeCycle('a deleted file system leaves nothing behind, and its disks serve a new one', async (t, cluster, a, b) => {
  const old = new Paths(b.fs);
  await old.write('old', patternBytes(1, 200_000), { sync: true });
  const writing = codeOf(async () => {
    for (;;) await old.write('busy', patternBytes(2, 100_000), { sync: true });
  });
  await cluster.sleep(20);
  t.deepEqual(await deleteFileSystem(a.node, 1, false), DISKS);
  for (const { node } of cluster.hosts) t.is(node.host('fs0'), undefined);
  t.truthy(await writing);
  t.is(await codeOf(() => old.read('old')), 'ENOTCONN');

  await create(a, { name: 'fs0' });
  t.deepEqual(await new Paths(b.fs).list(''), []);
  await new Paths(b.fs).write('new', patternBytes(3, 2 << 20), { sync: true });
  t.true(patternBytes(3, 2 << 20).equals(await new Paths(a.fs).read('new')));
  for (const host of cluster.hosts) t.deepEqual(replicasOn(host), ['fs2-log', 'fs2-state']);
  t.deepEqual((await checkFileSystem(a.host, { repair: false })).problems, []);
});

lifeCycle('a node that was down during a deletion follows it when it returns', async (t, cluster, a, _, c) => {
  c.kill();
  await cluster.sleep(10_000);
  await t.throwsAsync(deleteFileSystem(a.node, 1, false), { message: /down \(node3_d1\): -p/ });
  await deleteFileSystem(a.node, 1, true);
  await create(a, { name: 'fs0' });
  await c.start();
  t.true(await a.host.waitForMembers(30_000));
  t.deepEqual(replicasOn(c), ['fs2-log', 'fs2-state']);
});

lifeCycle('a deletion that a crash cut short is finished at the next start', async (t, cluster, a, b) => {
  b.node.options.stores.remove = () => new Promise(() => {});
  await deleteFileSystem(a.node, 1, false);
  await cluster.sleep(1000);
  b.kill();
  t.deepEqual(replicasOn(b), ['fs1-log', 'fs1-state']);
  await b.start();
  t.deepEqual(replicasOn(b), []);
});

lifeCycle('a file system is not created if none of its members is active', async (t, cluster, a, _, c) => {
  await deleteFileSystem(a.node, 1, false);
  await c.stop();
  await t.throwsAsync(create(a, { name: 'new', disks: ['node3_d1'] }), { message: /is active \(node3\)/ });
  t.regex(`${await create(a, { name: 'new', disks: DISKS.toReversed() })}`, /^NSD node3_d1 is down/);
  t.not(cluster.hosts[1].node.host('new'), undefined);
});

scenario('renaming keeps the files and the sessions', {}, async (t, cluster, a) => {
  const [first, second] = cluster.hosts;
  const session = second.host.volume.current;
  await a.write('f', 'kept');
  await changeFileSystem(first.node, 1, { name: 'tank' });
  t.is(second.node.host('fs0'), undefined);
  t.is(second.node.host('tank').volume.current, session);
  t.is(`${await new Paths(second.node.host('tank').fileSystem).read('f')}`, 'kept');
  await changeFileSystem(first.node, 1, { name: 'fs0' });
});

for (const blockBytes of [16 << 10, 4 << 20]) {
  scenario(
    `with blocks of ${blockBytes >> 10} KiB, data goes to the disks`,
    { blockBytes },
    async (t, cluster, a, b) => {
      const freeBytes = async () => {
        const { disks } = await cluster.hosts[0].host.volume.current.usage();
        return disks.reduce((sum, disk) => sum + disk.freeBytes, 0);
      };
      const data = patternBytes(4, 5 << 20);
      const before = await freeBytes();
      await a.write('f', data, { sync: true });
      t.is(before - (await freeBytes()), 2 * data.length);
      t.true(data.equals(await b.read('f')));
    },
  );
}
