import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import test from 'ava';
import { clearDeadMount } from '../../fuse/mount.js';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { poll } from '../../src/daemon/waiting.js';
import { checkContainer } from '../../src/join/container.js';
import { fails, makeDirectory, outputOf, run, shoal } from '../commands/harness.js';

const STORAGE = [1, 2, 3];
const CLIENT = 4;
const LATE = 5;
const top = makeDirectory();
const secretFile = join(top, 'secret');
const running = new Map<number, { child: ChildProcess; ended: Promise<{ status: number; stderr: string }> }>();
let ports: number[];

const home = (node: number): string => join(top, `node${node}`);
const mountPoint = (node: number): string => join(top, `mnt${node}`);
const address = (node: number): string => `127.0.0.1:${ports[node - 1]}`;
const view = (node: number) => new AdminClient(home(node)).call('view', {});
const inMount = (node: number, script: string) => outputOf(run(['sh', '-ec', `cd "$0"; ${script}`, mountPoint(node)]));

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const found = servers.map((server) => server.address().port);
  for (const server of servers) server.close();
  return found;
}

function start(node: number, ...words: string[]) {
  const env = {
    ...process.env,
    SHOAL_HOME: home(node),
    SHOAL_NAME: `node${node}`,
    SHOAL_ADDRESS: address(node),
    SHOAL_LISTEN_HOST: '127.0.0.1',
    SHOAL_STORAGE_NODES: STORAGE.map(address).join(','),
    SHOAL_SECRET_FILE: secretFile,
    SHOAL_DISK_SIZE: '64M',
    SHOAL_MOUNT_POINT: mountPoint(node),
  };
  const stdio = ['ignore', 'ignore', 'pipe'];
  const child = spawn(process.execPath, [SHOAL_BIN, 'container', 'run', ...words], { env, stdio });
  let stderr = '';
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  const ended = once(child, 'close').then(([status]) => ({ status, stderr }));
  running.set(node, { child, ended });
  return ended;
}

function stop(node: number, signal = 'SIGTERM') {
  running.get(node).child.kill(signal);
  return running.get(node).ended;
}

async function bringUp(nodes: number[], ...words: string[]): Promise<void> {
  for (const node of nodes) start(node, ...words);
  for (const node of nodes) {
    const check = () => checkContainer(new AdminClient(home(node)));
    if (!(await poll(60_000, () => check().catch(() => false)))) await check();
  }
}

test.before(async () => {
  ports = await freePorts(LATE);
});

test.after.always(async () => {
  await Promise.all([...running.keys()].map((node) => stop(node, 'SIGKILL')));
  for (const node of running.keys()) await clearDeadMount(mountPoint(node));
  rmSync(top, { recursive: true });
});

test.serial('three storage nodes and a client, started at once, make one file system', async (t) => {
  await bringUp([CLIENT, 3, 2, 1]);
  t.is(statSync(secretFile).mode & 0o777, 0o600);
  t.regex(await outputOf(shoal(home(2), 'container', 'check')), /^active/);
  const { config, voters } = await new AdminClient(home(CLIENT)).call('clusterState', {});
  const nameOf = (id) => config.nodes.find((node) => node.id === id).name;
  t.deepEqual(voters.map(nameOf).sort(), ['node1', 'node2', 'node3']);
  t.deepEqual(config.nsds.map(({ name, failureGroup }) => `${name} ${failureGroup}`).sort(), [
    'node1_d1 1',
    'node2_d1 2',
    'node3_d1 3',
  ]);
  t.like(config.fileSystems, [{ name: 'fs0', dataCopies: 2 }]);
  await inMount(CLIENT, 'seq 50000 > numbers');
  for (const node of STORAGE) t.is(await inMount(node, 'tail -n 1 numbers'), '50000\n');
});

test.serial('a storage node that is listed later brings its disk to fs0', async (t) => {
  await bringUp([LATE], '--storage-nodes', [...STORAGE, LATE].map(address).join(','));
  const { nsds, fileSystems } = (await view(LATE)).config;
  t.like(nsds.at(-1), { name: 'node5_d1', failureGroup: '5', fileSystem: fileSystems[0].id });
  t.is(await inMount(LATE, 'tail -n 1 numbers'), '50000\n');
  t.is((await stop(LATE)).status, 0);
});

test.serial('the nodes stop cleanly and come back with their data, even without the first', async (t) => {
  const { id } = (await view(1)).config;
  t.deepEqual(await stop(CLIENT), { status: 0, stderr: '' });
  for (const ending of await Promise.all(STORAGE.map((node) => stop(node))))
    t.deepEqual(ending, { status: 0, stderr: '' });
  await fails(t, shoal(home(2), 'container', 'check'), /no daemon is running/);
  await bringUp([2, 3]);
  t.is((await view(2)).config.id, id);
  t.is(await inMount(3, 'tail -n 1 numbers'), '50000\n');
});

test.serial('a first node that has lost its state founds no rival', async (t) => {
  const refuses = async (cause: RegExp, ...words: string[]) => {
    rmSync(home(1), { recursive: true });
    const { status, stderr } = await start(1, ...words);
    t.regex(stderr, cause);
    t.is(status, 1);
    t.false(existsSync(join(home(1), 'disks')));
  };
  await refuses(/already has node node1 with another key.*mmsdrrestore/, '--wait', '0');
  await refuses(/its secret is not the same/, '--secret-file', join(top, 'new-secret'));
  await Promise.all([stop(2), stop(3)]);
  await refuses(/cannot enter the cluster: .*ECONNREFUSED/, '--wait', '0');
});

test.serial('a weak or exposed secret and a repeated node are refused', async (t) => {
  const attempt = (nodes: string, file: string) =>
    shoal(home(9), 'container', 'run', '--address', address(1), '--storage-nodes', nodes, '--secret-file', file);
  writeFileSync(join(top, 'short'), 'password\n', { mode: 0o600 });
  writeFileSync(join(top, 'open'), 'x'.repeat(64), { mode: 0o644 });
  await Promise.all([
    fails(t, attempt(address(1), join(top, 'short')), /too short/),
    fails(t, attempt(address(1), join(top, 'open')), /open to other users/),
    fails(t, attempt(`${address(1)},${address(1)}`, secretFile), /each node once/),
  ]);
});
