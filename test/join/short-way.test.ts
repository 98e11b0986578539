import { existsSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ava from 'ava';
import { formatAddress } from '../../cluster/network/addresses.js';
import { runningPid } from '../../src/daemon/home.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { joinCluster } from '../../src/join/short-way.js';
import { parseToken } from '../../src/join/token.js';
import { fails, rowsOf, run, shoal } from '../commands/harness.js';
import { eventually, makeHosts } from './hosts.js';

const test = ava.serial;
const hosts = makeHosts(ava, ['127.0.0.1', '127.0.0.2', '::1', '127.0.0.4']);
const [one, two, three, stranger] = hosts;
const MARK = 'written while there was one host';
let token: string;

const addressesOn = async (host) => (await host.config()).nodes.map((node) => formatAddress(node.host, node.port));
const newToken = (ttlMs = 600_000) => two.admin.call('invite', { ttlMs });

test('a wrong disk or mount point is refused before anything exists', async (t) => {
  const init = (...words) => one.try('init', ...one.flags, ...words);
  const full = join(dirname(one.home), 'full');
  const [small, used] = [join(full, 'small'), join(full, 'used')];
  mkdirSync(full);
  writeFileSync(small, 'x');
  writeFileSync(used, 'XFSB');
  truncateSync(used, 32 << 20);
  await fails(t, init('--disk', one.disk), /does not exist: .* --disk-size/);
  await fails(t, init('--disk', small), /smaller than 16 MiB/);
  await fails(t, init('--disk', used), /xfs/i);
  await fails(t, init(...one.diskFlags, '--disk', one.disk), /named twice/);
  await fails(t, init(...one.diskFlags, '--mount', full), /is not empty/);
  await fails(t, init('--disk', join(one.mountPoint, 'disk'), '--disk-size', '64M'), /would hide/);
  const words = ['init', ...one.flags, ...one.diskFlags];
  mkdirSync(join(full, 'daemon.log'));
  await fails(t, shoal(full, ...words), /cannot write to the state directory .*SHOAL_HOME/);
  const barred = ['unshare', '-m', 'sh', '-ec', 'mount --bind -o nodev /dev/fuse /dev/fuse; exec "$@"', 'sh'];
  await fails(t, run([...barred, process.execPath, SHOAL_BIN, ...words], { SHOAL_HOME: one.home }), /open \/dev\/fuse/);
  t.deepEqual([one.home, one.disk, one.mountPoint].filter(existsSync), []);
});

test('init mounts, prints the line for the others, and may run again', async (t) => {
  const init = () => one.run('init', ...one.flags, ...one.diskFlags);
  token = /\nshoal join (\w+)\n$/.exec(await init())[1];
  await one.learnPort();
  await one.inMount(`yes ${MARK} | head -c 2000000 > early; sync early`);
  await init();
  await one.admin.call('changeSettings', { leaseDurationMs: 2000 });
  const { nsds, fileSystems } = await one.config();
  t.like(nsds, [{ name: 'node1_d1', failureGroup: '1' }]);
  t.like(fileSystems, [{ name: 'fs0', dataCopies: 2, strictness: 'whenpossible', mountPoint: one.mountPoint }]);
  t.is(nsds.length, 1);
});

test('a join that is cut short after each step is finished by the command, and the data gains its copy', async (t) => {
  await two.start('127.0.0.22');
  Object.assign(two, { host: '127.0.0.2', port: 0 });
  const listen = { host: two.host, port: 0 };
  const plan = { name: two.name, listen, disks: [two.disk], diskBytes: 64 << 20, mountPoint: two.mountPoint };
  for (const last of ['joinThrough', 'createNsd', 'grow']) {
    const call = async (name, request) => {
      const reply = await two.admin.call(name, request);
      if (name === last) throw new Error('cut short');
      return reply;
    };
    await t.throwsAsync(joinCluster({ home: two.home, call }, token, plan), { message: 'cut short' });
  }
  t.regex(await two.run('join', token, ...two.flags, ...two.diskFlags), /both have to be up/);
  await two.learnPort();
  t.deepEqual(await addressesOn(one), [one.address, two.address]);
  await eventually(() => readFileSync(two.disk).includes(MARK));
});

test('a name, a mount point or a disk that is taken adds no node', async (t) => {
  await stranger.start();
  await fails(t, stranger.try('join', token, '--name', 'node2', '--mount', stranger.mountPoint), /with another key/);
  await fails(t, stranger.try('join', token, '--name', stranger.name), /already mounted .* --mount/);
  await fails(t, stranger.try('join', token, '--disk', two.disk), /NSD node2_d1|in use/);
  t.is((await one.config()).nodes.length, 2);
  await stranger.kill();
  rmSync(stranger.home, { recursive: true });
});

test('a third host without a disk breaks the tie, over IPv6 too', async (t) => {
  await three.run('join', token, ...three.flags);
  await three.learnPort();
  const { config, voters } = await three.admin.call('clusterState', {});
  t.deepEqual([voters, config.fileSystems[0].members], Array(2).fill([1, 2, 3]));
  t.like(config.nsds[2], { usage: 'desc-only', servers: [3], failureGroup: '3' });
  await eventually(async () => /rebuilt copies/.test(one.read('daemon.log') + two.read('daemon.log')));
  await one.kill();
  t.is(await three.inMount('echo late > late; sync late; grep -c . early'), `${Math.ceil(2e6 / (MARK.length + 1))}\n`);
});

test('a node that is needed for quorum moves by itself', async (t) => {
  await two.kill();
  await two.start('127.0.0.12');
  await eventually(async () => (await addressesOn(three))[1] === two.address);
  t.is(await two.inMount('cat late'), 'late\n');
  await one.start();
  await eventually(() => one.isActive());
  t.is(await one.inMount('cat late'), 'late\n');
  t.notRegex(one.read('daemon.log') + two.read('daemon.log'), /is not a member/);
});

test('when all move at once, one command on one node brings them together', async (t) => {
  const members = [one, two, three];
  await Promise.all(members.map((host) => host.kill()));
  await Promise.all(members.map((host, at) => host.start(`127.0.1.${at + 1}`)));
  await fails(t, one.try('set-address', `node2=${three.address}`, `node3=${three.address}`), /is the address of/);
  const { status } = await one.try('set-address', `node2=${two.address}`, `3=${three.address}`);
  t.is(status, 0);
  const wanted = `${members.map(({ address }) => address)}`;
  for (const host of members) await eventually(async () => `${await addressesOn(host)}` === wanted);
  for (const host of members) await eventually(() => JSON.parse(host.read('state.json')).moves.length === 0);
  t.is(await three.inMount('cat late'), 'late\n');
});

test('mistyped, expired and revoked tokens are told apart, and leave no daemon', async (t) => {
  const attempt = (text) => stranger.try('join', text, ...stranger.flags, ...stranger.diskFlags);
  const [expired, revoked] = [await newToken(1), await newToken()];
  await fails(t, attempt(revoked.token.slice(0, -1)), /mistyped/);
  t.false(existsSync(stranger.home));
  await fails(t, attempt(expired.token), /the token expired at \d{4}-/);
  t.is(runningPid(stranger.home), undefined);
  t.true(rowsOf(await three.run('invite', '--list', '-Y')).some(({ id }) => id === revoked.id));
  await three.run('invite', '--revoke', revoked.token);
  await fails(t, attempt(revoked.token), /has been revoked/);
  t.false(existsSync(stranger.disk));
});

test('a token outlives its inviter, which stores nothing of its secret', async (t) => {
  const { token: fresh } = await newToken();
  const secret = Buffer.from(parseToken(fresh).secret);
  const stored = JSON.stringify(await two.config());
  for (const form of [fresh, secret.toString('hex'), secret.toString('base64')]) t.false(stored.includes(form));
  await two.kill();
  await eventually(() => one.admin.call('clusterState', {}).catch(() => false));
  await stranger.run('join', fresh, ...stranger.flags, ...stranger.diskFlags);
  t.is(await stranger.inMount('cat late'), 'late\n');
});
