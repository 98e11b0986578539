import { copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ava from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { ensureImage } from '../../src/join/own-disks.js';
import { writeSecret } from '../../src/join/secret.js';
import { waitForVoters } from '../../src/join/steps.js';
import { fails, outputOf, run } from '../commands/harness.js';
import { eventually, type Host, makeHosts } from './hosts.js';

const test = ava.serial;
const [one, two, three, four, spare] = makeHosts(ava, ['127.0.0.1', '127.0.0.2', '::1', '127.0.0.4', '127.0.0.5']);
const hosts = [one, two, three, four];
const top = dirname(one.home);
let secret: string;

function write(name: string, text: string): string {
  writeFileSync(join(top, name), text);
  return join(top, name);
}

const giveSecret = (host: Host, text = secret) => writeSecret(join(host.home, 'secret'), text);
const clusterIds = () => Promise.all(hosts.map(async ({ admin }) => (await admin.call('identity', {})).clusterId));
const nodeFile = () =>
  write('nodes', `${one.descriptor}\n${two.descriptor}:quorum-manager\n${three.descriptor}:quorum\n`);

async function loseState(host: Host): Promise<void> {
  await host.kill();
  rmSync(host.home, { recursive: true });
  await giveSecret(host);
  await host.start();
}

test('no host changes unless all wait with the same secret', async (t) => {
  await Promise.all(hosts.map((host) => host.start()));
  await fails(t, one.try('mmcrcluster', '-N', nodeFile()), /there is no secret in/);
  secret = await one.run('secret');
  const set = ['sh', '-c', 'echo "$0" | "$@" secret --set', secret, process.execPath, SHOAL_BIN];
  await outputOf(run(set, { SHOAL_HOME: two.home }));
  await fails(t, one.try('mmcrcluster', '-N', nodeFile()), /nodes:3: \[::1\]:\d+: its daemon has no usable secret/);
  await giveSecret(three, 'another secret that is long enough to pass');
  await fails(t, one.try('mmcrcluster', '-N', nodeFile()), /nodes:3: .* not the same/);
  await Promise.all([giveSecret(three), giveSecret(four)]);
  await fails(t, four.try('mmcrcluster', '-N', nodeFile()), /this node is not among those listed/);
  await fails(t, one.try('mmcrcluster', '-N', nodeFile(), '-c', write('bad', 'pagepool lots')), /bad:1: /);
  t.deepEqual(await clusterIds(), Array(4).fill(undefined));
});

test('mmcrcluster, run on a node without a vote, finishes what was cut short', async (t) => {
  const settings = write('settings', '# comment\nleaseDurationMs 2000\npagepool = 32M\n');
  const flags = ['-C', 'prod', '-A', '-p', two.host, '-r', '/usr/bin/ssh', '--ccr-enable', '-c', settings];
  const obstacle = join(three.home, 'stores', 'owner');
  mkdirSync(obstacle);
  await fails(t, one.try('mmcrcluster', '-N', nodeFile(), ...flags), /run this again/);
  rmSync(obstacle, { recursive: true });
  const { status, stderr } = await one.try('mmcrcluster', '-N', nodeFile(), ...flags);
  t.is(status, 0, stderr);
  t.deepEqual(stderr.match(/(?<=note: )\S+/g), ['-p', '--ccr-enable', '-r']);
  const { config, voters } = await one.admin.call('clusterState', {});
  t.deepEqual([config.name, voters], ['prod', [2, 3]]);
  t.like(config.nodes, [
    { name: '127.0.0.1', quorum: false, manager: false },
    { name: '127.0.0.2', manager: true },
    { name: 'ip6---1', host: '::1' },
  ]);
  t.true(config.settings.some(({ value }) => value === `${32 << 20}`));
  t.is((await one.run('mmstartup', '-a')).match(/is active/g).length, 3);
  await fails(t, one.try('mmcrcluster', '-N', nodeFile()), /already belongs to cluster prod/);
});

test('one of two voters is restored by the other, and finds its disk and metadata again', async (t) => {
  for (const [at, { name, disk, admin }] of [two, three].entries()) {
    await ensureImage(disk, 64 << 20);
    await admin.call('createNsd', { name, path: disk, failureGroup: `${at}` });
  }
  await one.admin.call('createFileSystem', { name: 'fs0', disks: [two.name, three.name], dataCopies: 2 });
  await waitForVoters(one.admin, 'fs0');
  await one.admin.call('mount', { fileSystem: 'fs0', mountPoint: one.mountPoint });
  await one.inMount('seq 200000 > numbers; sync numbers');
  await loseState(two);
  t.regex(await three.run('mmsdrrestore', '-N', '2'), /restored as node 2/);
  const { peerId } = await two.admin.call('identity', {});
  await eventually(async () => (await one.config()).nodes[1].peerId === peerId);
  await eventually(async () => (await one.admin.call('view', {})).upDisks.length === 2);
  t.is(await one.inMount('echo more >> numbers; sync numbers; tail -n 2 numbers'), '200000\nmore\n');
});

test('mmaddnode adds all or none', async (t) => {
  await fails(t, one.try('mmaddnode', '-N', two.descriptor), /already belongs/);
  await fails(t, one.try('mmaddnode', '-N', `${four.descriptor},127.0.0.9@${four.port}`), /no daemon listens there/);
  t.is((await one.config()).nodes.length, 3);
  await one.run('mmaddnode', '-N', `${four.descriptor}:quorum:four-adm`);
  const { config, voters } = await four.admin.call('clusterState', {});
  t.deepEqual([voters, config.nodes[3].adminName], [[2, 3, 4], 'four-adm']);
  await four.admin.call('grow', { fileSystem: 'fs0', nsds: [] });
  await waitForVoters(four.admin, 'fs0');
});

test('a node restores itself, with its tie-breaker, and keeps stores that have survived', async (t) => {
  await four.kill();
  const old = ['node.key', 'state.json'];
  for (const file of old) copyFileSync(join(four.home, file), join(top, file));
  await loseState(four);
  await fails(t, four.try('mmsdrrestore'), /name a member with -p/);
  t.regex(await four.run('mmsdrrestore', '-p', three.descriptor), /restored as node 4/);
  await eventually(async () => (await four.admin.call('view', {})).upDisks.length === 3);
  t.true(existsSync(join(four.home, (await four.config()).nsds[2].path)));
  t.notRegex(await one.run('mmsdrrestore', '-a'), /restored/);

  copyFileSync(join(four.home, 'state.json'), join(top, 'backup.json'));
  await four.kill();
  rmSync(join(four.home, 'state.json'));
  await four.start();
  await four.run('mmsdrrestore', '-F', join(top, 'backup.json'));
  t.false(existsSync(join(four.home, 'stores.old1')));
});

test('the old key is refused, and a node that is active keeps its place', async (t) => {
  mkdirSync(spare.home);
  for (const file of ['node.key', 'state.json']) copyFileSync(join(top, file), join(spare.home, file));
  await spare.start();
  await eventually(() => /may not know this node as a member/.test(spare.read('daemon.log')));
  t.false(await spare.isActive());

  await loseState(spare);
  await one.admin.call('setAddresses', { addresses: [{ node: 4, host: spare.host, port: spare.port }] });
  await fails(t, spare.try('mmsdrrestore', '-p', one.descriptor), /still active with its old key/);
  t.is((await one.config()).nodes[3].peerId, (await four.admin.call('identity', {})).peerId);
});
