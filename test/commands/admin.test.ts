import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { MAX_MESSAGE_BYTES, readMessage, socketAddress } from '../../src/daemon/admin-socket.js';
import { poll } from '../../src/daemon/waiting.js';
import { Demo, fails, outputOf, rowsOf, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const ACTIVE = ['active', 'active', 'active'];
const FREE = 'freeBlocks:freeBlocksPct:freeFragments:freeFragmentsPct';

const header = (name: string, fields: string): string => `${name}:HEADER:version:reserved:reserved:${fields}:`;
const firstLines = (output: string, count: number): string[] => output.split('\n').slice(0, count);
const untilAllActive = (): Promise<unknown> => poll(20_000, async () => `${await demo.states(1)}` === `${ACTIVE}`);

async function managers(node: number): Promise<string[]> {
  const output = await demo.on(node, 'mmlsmgr', '-Y');
  return ['filesystemManager', 'clusterManager'].map((section) => rowsOf(output, section)[0].manager);
}

test.before(() => outputOf(demo.command('up', '--disk-size', '64M', '--set', 'leaseDurationMs=3000')));
test.after.always(() => demo.remove());

test('mmgetstate', async (t) => {
  t.deepEqual((await demo.on(2, 'mmgetstate', '-LY')).split('\n'), [
    header('mmgetstate:', 'nodeName:nodeNumber:state:quorum:nodesUp:totalNodes:remarks:cnfsState'),
    'mmgetstate::0:1:::node2:2:active:2:3:3:quorum node:(undefined):',
    '',
  ]);
  t.deepEqual(await demo.states(3), ACTIVE);
  t.regex(await demo.on(1, 'mmgetstate', '-a', '-L'), /^ +3 {2}node3 +2 +3 +3 {2}active {2}quorum node$/m);
});

test('mmlscluster', async (t) => {
  const output = await demo.on(1, 'mmlscluster', '-Y');
  const sections = {
    clusterSummary:
      'clusterName:clusterId:uidDomain:rshPath:rshSudoWrapper:rcpPath:rcpSudoWrapper:repositoryType:primaryServer:secondaryServer',
    clusterNode:
      'nodeNumber:daemonNodeName:ipAddress:adminNodeName:designation:otherNodeRoles:adminLoginName:otherNodeRolesAlias',
    cnfsSummary: 'cnfsSharedRoot:cnfsMoundPort:cnfsNFSDprocs:cnfsReboot:cnfsMonitorEnabled:cnfsGanesha',
    cnfsNode: 'nodeNumber:daemonNodeName:ipAddress:cnfsState:cnfsGroupId:cnfsIplist',
    cesSummary: 'cesSharedRoot:EnabledServices:logLevel:addressPolicy',
    cesNode: 'nodeNumber:daemonNodeName:ipAddress:cesGroup:cesState:cesIpList',
    cloudGatewayNode: 'nodeNumber:daemonNodeName',
  };
  const headers = Object.entries(sections).map(([name, fields]) => header(`mmlscluster:${name}`, fields));
  t.deepEqual(firstLines(output, 7), headers);
  t.regex(rowsOf(output, 'clusterSummary')[0].clusterId, /^\d+$/);
  t.true(output.includes('\nmmlscluster:clusterNode:0:1:::3:node3:127.0.0.1:node3:quorumManager::::\n'));
  t.regex(await demo.on(1, 'mmlscluster'), /^Cluster name: +demo$/m);
});

test('mmlsdisk', async (t) => {
  const output = await demo.on(1, 'mmlsdisk', '-LY', '/dev/fs0');
  const fields =
    'nsdName:driverType:sectorSize:failureGroup:metadata:data:status:availability:diskID:storagePool:remarks:' +
    'numQuorumDisks:readQuorumValue:writeQuorumValue:diskSizeKB:diskUID:thinDiskType';
  t.deepEqual(firstLines(output, 1), [header('mmlsdisk:', fields)]);
  t.regex(output, /^mmlsdisk::0:1:::node2_d1:nsd:512:2:yes:yes:ready:up:2:system:desc:3:2:2:65536:[0-9A-F]{16}::$/m);
  t.regex(await demo.on(1, 'mmlsdisk', 'fs0', '-L'), /^Read quorum value: +2$/m);
});

test('mmdf counts every copy', async (t) => {
  await demo.inMount(1, 'dd if=/dev/urandom of=big bs=1M count=24 conv=fsync status=none');
  const output = await demo.on(2, 'mmdf', 'fs0', '-Y');
  t.deepEqual(firstLines(output, 6), [
    header('mmdf:nsd', `nsdName:storagePool:diskSize:failureGroup:metadata:data:${FREE}:diskAvailableForAlloc`),
    header('mmdf:poolTotal', `poolName:poolSize:${FREE}:maxDiskSize`),
    header('mmdf:data', `totalData:${FREE}`),
    header('mmdf:metadata', `totalMetadata:${FREE}`),
    header('mmdf:fsTotal', `fsSize:${FREE}`),
    header('mmdf:inode', 'usedInodes:freeInodes:allocatedInodes:maxInodes'),
  ]);
  const [total] = rowsOf(output, 'fsTotal');
  t.deepEqual([total.fsSize, total.freeBlocks], [`${3 * 64 * 1024}`, `${(3 * 63 - 2 * 24) * 1024}`]);
  t.is(rowsOf(output, 'nsd').length, 3);
  t.is(rowsOf(output, 'inode')[0].usedInodes, '2');
  t.regex(await demo.on(2, 'mmdf', 'fs0'), /^\(total\) +196608 +144384 +73$/m);
});

test('status and mmfsck find nothing wrong', async (t) => {
  const status = await demo.on(3, 'status');
  t.regex(status, /^Cluster demo: healthy\n/);
  t.regex(status, /^node2_d1 +node2 +fs0 +2 +up +64\.0 MiB/m);
  t.regex(await demo.on(2, 'mmfsck', 'fs0', '-n'), /^Checked 2 inodes.*\nFile system fs0 is clean\.\n$/);
});

test('a mistake gets one line and status 1', async (t) => {
  const mistakes: [string, RegExp][] = [
    ['mmlsdisc', /unknown command 'mmlsdisc'/],
    ['mmgetstate -Z', /unknown option '-Z'/],
    ['mmlscluster extra', /too many arguments/],
    ['mmdf', /missing required argument/],
    ...['mmdf', 'mmlsdisk', 'mmlsmgr', 'mmfsck', 'mmchmgr'].map((name) => [`${name} fs9`, /fs9 is not known/]),
    ...['mmexpelnode -N', 'mmshutdown -N', 'mmstartup -N', 'mmchmgr -c'].map((words) => [`${words} x`, /no node x/]),
    ['mmshutdown -a -N node1', /cannot be used with/],
    ['mmfsck fs0 -ny', /cannot be used with/],
    ['mmexpelnode', /-N/],
    ['mmchmgr', /either a file system or -c/],
    ['daemon --listen a:99999', /HOST:PORT/],
  ];
  for (const [words, cause] of mistakes) await fails(t, shoal(demo.home(1), ...words.split(' ')), cause);
  await fails(t, shoal(demo.directory, 'mmgetstate'), /no daemon is running/);
  await fails(t, shoal(demo.directory, 'mmstartup'), /holds no node/);
  t.deepEqual(await demo.states(1), ACTIVE);
});

test('a second daemon disturbs nothing, even beside a frozen one', async (t) => {
  const pid = demo.pid(3);
  const refusal = new RegExp(`another daemon \\(pid ${pid}\\)`);
  await fails(t, shoal(demo.home(3), 'daemon', '--listen', '127.0.0.1:0'), refusal);
  process.kill(pid, 'SIGSTOP');
  await fails(t, shoal(demo.home(3), 'daemon'), refusal).finally(() => process.kill(pid, 'SIGCONT'));
  t.is(demo.pid(3), pid);
  t.is(await demo.inMount(3, 'ls'), 'big\n');
});

test('the daemon has its threads, and keeps its secrets and its socket to its owner', (t) => {
  t.true(readdirSync(`/proc/${demo.pid(1)}/task`).length > 16);
  for (const name of ['admin.sock', 'node.key', 'stores', 'disks/node1_d1.img']) {
    t.is(statSync(join(demo.home(1), name)).mode & 0o077, 0, name);
  }
});

test('the admin socket refuses bad requests and goes on', async (t) => {
  const address = socketAddress(demo.home(1));
  t.teardown(address.release);
  const requests: [string, RegExp][] = [
    ['{\n', /JSON/],
    ['{"version":99}\n', /different releases/],
    ['{"version":1,"call":"toString"}\n', /does not know/],
    ['x'.repeat(MAX_MESSAGE_BYTES + 1), /longer than/],
  ];
  for (const [request, cause] of requests) {
    const socket = connect(address.path);
    socket.write(request);
    t.regex((await readMessage(socket)).error.message, cause);
    await once(socket, 'close');
  }
  const admin = new AdminClient(demo.home(1));
  await t.throwsAsync(admin.call('changeSettings', { pagepoolBytes: 1 }), { message: /pagepoolBytes must be/ });
  await t.throwsAsync(admin.call('createCluster', { name: 'c', nodeName: 'n', host: '127.0.0.1' }), {
    message: /already belongs/,
  });
});

test('mmchmgr moves both managers', async (t) => {
  t.is(await demo.on(1, 'mmchmgr', 'fs0', 'node2'), 'node2 is the manager of fs0.\n');
  await demo.on(1, 'mmchmgr', '-c', '3');
  t.deepEqual(await managers(1), ['node2', 'node3']);
  t.is(await demo.on(1, 'mmlsmgr', '-c'), 'Cluster manager node: 127.0.0.1 (node3)\n');
  t.notRegex(await demo.on(1, 'mmchmgr', 'fs0'), /node2/);
  t.notRegex(await demo.on(1, 'mmchmgr', '-c'), /node3/);
});

test('mmshutdown commits and hands over, and mmstartup brings the node back from elsewhere', async (t) => {
  const pid = demo.pid(2);
  await demo.on(1, 'mmchmgr', 'fs0', 'node2');
  await demo.on(1, 'mmchmgr', '-c', 'node2');
  await demo.inMount(2, 'echo unsynced > last');
  await demo.on(2, 'mmshutdown');
  const { config } = await new AdminClient(demo.home(1)).call('clusterState', {});
  t.is(config.nodes[1].incarnation, 0, 'the others do not wait for its lease');
  t.is(await demo.inMount(1, 'cat last; echo more >> last; sync last'), 'unsynced\n');
  t.false((await managers(1)).includes('node2'));
  t.deepEqual(await demo.states(1), ['active', 'down', 'active']);
  t.deepEqual(await demo.states(2), ['active', 'down', 'active']);
  t.is(demo.mountCount(), 2);
  t.is(rowsOf(await demo.on(1, 'mmlsdisk', 'fs0', '-Y'))[1].availability, 'down');
  await fails(t, shoal(demo.home(2), 'mmdf', 'fs0'), /shut down/);
  await fails(t, shoal(demo.home(1), 'mmchmgr', 'fs0', 'node2'), /node2 is not active/);
  t.is(await demo.on(3, 'mmstartup', '-N', 'node2'), 'node2 is active.\n');
  t.is(await demo.inMount(2, 'cat last'), 'unsynced\nmore\n');
  t.is(demo.pid(2), pid);
});

test('status answers without quorum, and a whole cluster stops and starts', async (t) => {
  await demo.on(1, 'mmshutdown', '-N', 'node2,node3');
  const startedMs = performance.now();
  t.regex(await demo.on(1, 'status'), /needs attention\n {2}no quorum.*node3 is down/s);
  t.true(performance.now() - startedMs < 10_000, 'it does not wait for quorum');
  await demo.on(2, 'mmstartup', '-a');
  t.true(await untilAllActive());
  await demo.inMount(3, 'echo all > last');
  await demo.on(1, 'mmshutdown', '-a');
  t.deepEqual(await demo.states(3), ['down', 'down', 'down']);
  t.is(demo.mountCount(), 0);
  await outputOf(demo.command('up'));
  t.is(await demo.inMount(1, 'cat last'), 'all\n');
});

test('mmexpelnode keeps a node out until it is reset, or just once', async (t) => {
  const incarnation = async () => (await new AdminClient(demo.home(1)).call('view', {})).config.nodes[2].incarnation;
  await demo.on(1, 'mmexpelnode', '-N', 'node3');
  t.is(await demo.on(2, 'mmexpelnode', '-l'), 'node3\n');
  t.deepEqual(await demo.states(1), ['active', 'active', 'arbitrating']);
  await fails(t, demo.command('up'), /node3 is expelled/);
  await demo.on(1, 'mmexpelnode', '-rN', 'all');
  t.true(await untilAllActive());
  const before = await incarnation();
  await demo.on(1, 'mmexpelnode', '-o', '-N', 'node3');
  t.true(await poll(20_000, async () => (await incarnation()) > before));
  t.is(await demo.inMount(3, 'cat last'), 'all\n');
});
