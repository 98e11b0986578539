import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { ensureDaemon, stopDaemon } from '../../src/daemon/launch.js';
import { poll } from '../../src/daemon/waiting.js';
import { Demo, fails, outputOf, rowsOf, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const PATIENCE_MS = 60_000;

const admin = (node: number) => new AdminClient(demo.home(node));
const on = (node: number, line: string) => shoal(demo.home(node), ...line.split(' '));
const output = (node: number, line: string) => outputOf(on(node, line));
const voters = async () => (await admin(1).call('clusterState', {})).voters;
const reachedFrom = (node: number, nodes: number[]) => admin(node).call('answeringNodes', { nodes });

async function kill(...nodes: number[]): Promise<void> {
  for (const node of nodes) process.kill(demo.pid(node), 'SIGKILL');
  for (const node of nodes)
    await poll(PATIENCE_MS, () =>
      admin(node)
        .call('identity', {})
        .then(
          () => false,
          () => true,
        ),
    );
}

/** A daemon with no disk, in a directory that `demo down` does not know. */
async function addClient(node: number): Promise<void> {
  await ensureDaemon(demo.home(node), ['--listen', '127.0.0.1:0']);
  const { peerId, port } = await admin(node).call('identity', {});
  const config = await admin(1).call('addNode', {
    name: `node${node}`,
    peerId,
    host: '127.0.0.1',
    port,
    quorum: false,
  });
  await admin(node).call('join', { config });
  await poll(PATIENCE_MS, async () => (await admin(node).call('view', {})).report.state === 'active');
}

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '64M', '--set', 'leaseDurationMs=3000'));
  await addClient(4);
});
test.after.always(async () => {
  await stopDaemon(demo.home(4)).finally(() => demo.remove());
});

test('mmchconfig and mmlsconfig', async (t) => {
  await output(1, 'mmchconfig PagePool=2048M -N node2,3 -i');
  t.like(await on(2, 'mmchconfig maxStatCache=512,maxFilesToCache=1000'), {
    status: 0,
    stderr: 'shoal mmchconfig: note: recorded, but without effect here: maxStatCache\n',
  });
  t.deepEqual((await output(3, 'mmlsconfig pagepool,minreleaseLeveldaemon -Y')).split('\n'), [
    'mmlsconfig::HEADER:version:reserved:reserved:configParameter:value:nodeList:',
    'mmlsconfig::0:1:::pagepool:256M::',
    'mmlsconfig::0:1:::pagepool:2048M:node2,node3:',
    'mmlsconfig::0:1:::minReleaseLevelDaemon:3500::',
    '',
  ]);
  t.is(await output(3, 'mmlsconfig tscCmdPortRange'), 'tscCmdPortRange (undefined)\n');
  t.regex(
    await output(4, 'mmlsconfig'),
    /\nclusterName demo\n.*\nleaseDuration 3\n.*\nmaxStatCache 512\n.*\n\/dev\/fs0\n$/s,
  );
  await fails(t, on(1, 'mmchconfig maxFilesToCache=99,leaseDuration=9 -N node2'), /equal on all nodes/);
  t.is(await output(1, 'mmlsconfig maxfilestocache'), 'maxFilesToCache 1000\n');
});

test('mmchnode takes a file, and a mistake in it changes nothing', async (t) => {
  const file = join(demo.directory, 'changes');
  const lines = '# roles\r\nnode4 --quorum --manager --admin-interface=four\r\nnode2\t--client\r\n';
  writeFileSync(file, `${lines}node3 --qorum\r\n`);
  await fails(t, shoal(demo.home(1), 'mmchnode', '-S', file), /changes:4: unknown option '--qorum'/);
  t.deepEqual(await voters(), [1, 2, 3]);
  writeFileSync(file, lines);
  t.like(await shoal(demo.home(1), 'mmchnode', '-S', file), { status: 0 });
  t.deepEqual(await voters(), [1, 2, 3, 4]);
  t.like(rowsOf(await output(2, 'mmlscluster -Y'), 'clusterNode'), [
    { designation: 'quorumManager' },
    { designation: 'quorum' },
    { designation: 'quorumManager' },
    { designation: 'quorumManager', adminNodeName: 'four' },
  ]);
  t.regex(await output(2, 'mmgetstate -N four -s'), /node4 +active\n\n.*Quorum = 3, Quorum achieved\n$/s);
  await fails(t, on(1, 'mmchnode --gateway -N node4'), /not supported/);
});

test('an address changes on a node that is shut down, and is recorded when it starts', async (t) => {
  await output(4, 'mmshutdown');
  t.regex((await on(4, 'mmchnode --daemon-interface localhost -N node4')).stderr, /as soon as there is quorum/);
  await output(4, 'mmstartup');
  const address = async () => JSON.parse(await output(1, 'status --json')).node[3].address;
  t.true(await poll(PATIENCE_MS, async () => /^localhost:/.test(await address())));
});

test('mmdelnode shuts a node down and has it forget, so that it can be added again', async (t) => {
  await fails(t, on(1, 'mmdelnode -N node3'), /NSD node3_d1 has no other server/);
  await fails(t, on(1, 'mmdelnode -a'), /NSD node1_d1 has no other server/);
  await fails(t, on(4, 'mmdelnode -f'), /this node is active/);
  t.like(await on(1, 'mmdelnode -N node4'), { status: 0, stderr: 'shoal mmdelnode: note: node4 was shut down\n' });
  t.deepEqual(await voters(), [1, 2, 3]);
  t.is((await admin(4).call('identity', {})).clusterId, undefined);
  await addClient(4);
  t.deepEqual(await reachedFrom(4, [1]), [1]);
});

test('the key of a node that was deleted in its absence no longer works', async (t) => {
  await stopDaemon(demo.home(4));
  t.regex((await on(1, 'mmdelnode -N node4')).stderr, /note: node4 was not reached/);
  await ensureDaemon(demo.home(4));
  t.deepEqual(await reachedFrom(4, [1, 2, 3]), []);
  await output(4, 'mmdelnode -f');
  await addClient(4);
});

test('a forced quorum goes on with one of three nodes, and shuts the other two out for good', async (t) => {
  const force = (nodes: string) => on(4, `mmchnode --nonquorum -N ${nodes} --force`);
  await output(1, 'mmchmgr fs0 node1');
  await demo.inMount(1, 'echo kept > before; sync before');
  await kill(2, 3);
  const [unnamed, alive] = await Promise.all([force('node2'), force('node1,node2,node3')]);
  await fails(t, Promise.resolve(unnamed), /no answer from node3/);
  await fails(t, Promise.resolve(alive), /node1 still answers/);

  t.regex(await outputOf(force('node2,node3')), /^fs0 goes on from the metadata on node1\./m);
  t.is(await demo.inMount(1, 'head -c 100000 /dev/zero > after; sync after; cat before'), 'kept\n');
  await Promise.all([2, 3].map((node) => ensureDaemon(demo.home(node))));
  await demo.inMount(2, 'echo rival > rival; sync rival');
  t.deepEqual(await reachedFrom(2, [1, 3, 4]), [3]);
  t.is(await demo.inMount(1, 'ls'), 'after\nbefore\n');
  t.regex(await output(1, 'status'), /node2 is lost.*The metadata of fs0 has one copy/s);

  t.like(await on(1, 'mmdeldisk fs0 node2_d1;node3_d1 -p'), { status: 0 });
  t.like(await on(1, 'mmdelnode -N node2,node3'), { status: 0 });
  t.regex(await output(1, 'mmfsck fs0 -n'), /is clean/);
  t.regex(await output(4, 'status'), /^Data in fs0 has one copy, because there is only one failure group/m);
});

test('mmdelnode -a ends a cluster that has no disks left', async (t) => {
  for (const line of ['mmumount fs0 -a', 'mmdelfs fs0', 'mmdelnsd node1_d1', 'mmdelnode -a']) {
    t.like(await on(1, line), { status: 0 }, line);
  }
  for (const node of [1, 4]) t.is((await admin(node).call('identity', {})).clusterId, undefined);
});
