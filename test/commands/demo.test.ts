import { once } from 'node:events';
import { chownSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import ava, { type ExecutionContext } from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { buildCluster } from '../../src/daemon/build-cluster.js';
import { replaceFile } from '../../src/daemon/durable-file.js';
import { isGone } from '../../src/daemon/home.js';
import { ensureDaemon, SHOAL_BIN } from '../../src/daemon/launch.js';
import { poll } from '../../src/daemon/waiting.js';
import { writeShape } from '../../src/demo/layout.js';
import { Demo, fails, makeDirectory, outputOf, run, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const NODES = [1, 2, 3];
const DISK_BYTES = 32 << 20;
const NOBODY = 65_534;

test.after.always(() => demo.remove());

function scratch(t: ExecutionContext): string {
  const directory = makeDirectory();
  t.teardown(() => rmSync(directory, { recursive: true }));
  return directory;
}

test('wrong flags change nothing, and down is fine with nothing there', async (t) => {
  await fails(t, demo.command('up', '--nodes', '0'), /from 1 to/);
  await fails(t, demo.command('up', '--disk-size', '4X'), /such as 512M/);
  await fails(t, demo.command('up', '--disk-size', '1M'), /at least 16M/);
  await fails(t, demo.command('up', '--set', 'lease=1'), /no setting 'lease'/);
  await fails(t, demo.command('up', '--set', 'leaseDurationMs=soon'), /whole number/);
  await fails(t, shoal('', 'demo', 'up'), /--dir/);
  await outputOf(demo.command('down'));
  t.false(existsSync(demo.directory));
});

test('a build that is cut short after each of its steps resumes, and demo up finishes it', async (t) => {
  for (const node of NODES) {
    mkdirSync(join(demo.home(node), 'disks'), { recursive: true });
    await replaceFile(join(demo.home(node), `disks/node${node}_d1.img`), DISK_BYTES);
  }
  await writeShape(demo.directory, { nodes: 3, diskBytes: DISK_BYTES, origin: demo.directory });
  await Promise.all(NODES.map((node) => ensureDaemon(demo.home(node), ['--listen', '127.0.0.1:0'])));
  await fails(t, shoal(demo.home(1), 'mmlscluster', '-Y'), /does not belong to a cluster/);
  const done = new Set<string>();
  const planNode = (node: number) => ({
    name: `node${node}`,
    host: '127.0.0.1',
    quorum: true,
    disks: [{ name: `node${node}_d1`, path: `disks/node${node}_d1.img`, failureGroup: `${node}` }],
    mountPoint: 'mnt',
    admin: {
      async call(name, request) {
        const reply = await new AdminClient(demo.home(node)).call(name, request);
        const step = `${name} ${request.name ?? node}`;
        if (!/^(create|add|join)/.test(name) || done.has(step)) return reply;
        done.add(step);
        throw new Error('cut short');
      },
    },
  });
  const plan = { name: 'demo', nodes: NODES.map(planNode), fileSystem: { name: 'fs0', dataCopies: 2 } };
  while (!done.has('createFileSystem fs0') && t.passed)
    await t.throwsAsync(buildCluster(plan), { message: 'cut short' });
  t.is(done.size, 9);
  await outputOf(demo.command('up', '--set', 'leaseDurationMs=2000', '--set', 'pagepoolBytes=32M'));
  await demo.inMount(1, 'echo kept > file');
  t.is(await demo.inMount(3, 'cat file'), 'kept\n');
  t.deepEqual((await new AdminClient(demo.home(1)).call('view', {})).config.settings, [
    { name: 'leaseDurationMs', value: '2000' },
    { name: 'pagepoolBytes', value: `${32 << 20}` },
  ]);
});

test('flags that contradict the demo are refused', async (t) => {
  await fails(t, demo.command('up', '--nodes', '4'), /has 3 nodes/);
  await fails(t, demo.command('up', '--disk-size', '1G'), /disks of 32 MiB/);
  await outputOf(demo.command('up', '--nodes', '3', '--disk-size', '32M'));
});

test('up restarts only the dead node, though its pid and its port have new owners', async (t) => {
  const pids = NODES.map((node) => demo.pid(node));
  const { port } = await new AdminClient(demo.home(2)).call('identity', {});
  process.kill(pids[1], 'SIGKILL');
  t.true(await poll(5000, () => isGone(pids[1])));
  writeFileSync(join(demo.home(2), 'daemon.pid'), `${process.pid}\n`);
  const squatter = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  t.teardown(() => squatter.close());
  await once(squatter, 'listening');
  t.deepEqual(await demo.states(2), ['unknown', 'down', 'unknown']);
  await fails(t, shoal(demo.home(1), 'mmstartup', '-N', 'node2'), /node2: its daemon cannot be reached/);
  await outputOf(demo.command('up'));
  t.deepEqual([demo.pid(1), demo.pid(3)], [pids[0], pids[2]]);
  t.is(demo.mountCount(), 3);
  t.is(await demo.inMount(2, 'cat file'), 'kept\n');
});

test('SIGTERM commits and unmounts, and mmstartup launches a daemon that mounts by itself', async (t) => {
  const pid = demo.pid(3);
  await demo.inMount(3, 'echo late >> file');
  process.kill(pid, 'SIGTERM');
  t.true(await poll(10_000, () => isGone(pid)));
  t.is(demo.mountCount(), 2);
  t.regex(readFileSync(join(demo.home(3), 'daemon.log'), 'utf8'), /Z INFO {2}the daemon has stopped\n$/);
  t.is(await demo.inMount(1, 'cat file'), 'kept\nlate\n');
  await demo.on(3, 'mmstartup');
  t.is(await demo.inMount(3, 'cat file'), 'kept\nlate\n');
});

test('down leaves no process and no mount, not even a dead one', async (t) => {
  const pids = NODES.map((node) => demo.pid(node));
  process.kill(pids[0], 'SIGKILL');
  await outputOf(demo.command('down'));
  t.true(pids.every(isGone));
  t.is(demo.mountCount(), 0);
  await outputOf(demo.command('down'));
});

test('state of a newer format is refused and left as it is', async (t) => {
  const home = scratch(t);
  writeFileSync(join(home, 'state.json'), '{"format":2}');
  await fails(t, shoal(home, 'daemon', '--listen', '127.0.0.1:0'), /has format 2.*upgrade Shoal/);
  t.is(readFileSync(join(home, 'state.json'), 'utf8'), '{"format":2}');
});

test('a missing /dev/fuse is named, in a new demo and in an old one, and no daemon stays', async (t) => {
  const script = 'mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; exec "$@"';
  const withoutFuse = ['unshare', '--mount', 'sh', '-ec', script, 'sh', process.execPath, SHOAL_BIN, 'demo', 'up'];
  const fresh = scratch(t);
  await fails(t, run([...withoutFuse, '--dir', fresh, '--nodes', '1']), /\/dev\/fuse is missing/);
  t.false(existsSync(join(fresh, 'node1/daemon.pid')));
  await fails(t, run([...withoutFuse, '--dir', demo.directory]), /node1: \/dev\/fuse is missing/);
  t.false(NODES.some((node) => existsSync(join(demo.home(node), 'daemon.pid'))));
});

test('an ordinary user runs a demo and may write in it', async (t) => {
  const directory = scratch(t);
  chownSync(directory, NOBODY, NOBODY);
  const asUser = `shoal() { "$0/node" "$0/project/build/src/bin.cjs" "$@" --dir "$demo" >/dev/null; }
    demo=$1; trap 'shoal demo down' EXIT
    shoal demo up --nodes 2 --disk-size 32M
    echo mine > "$demo/node1/mnt/file"; cat "$demo/node2/mnt/file"; stat -c %u:%g "$demo/node2/mnt"
    shoal demo down; ls "$demo/node1/mnt"`;
  // Node and the project are brought along, since they may lie in a private home directory.
  const asRoot = `mount -t tmpfs none "$0"; mknod -m 666 "$0/fuse" c 10 229; mount --bind "$0/fuse" /dev/fuse
    mkdir "$0/project"; mount --bind "$(dirname "$2")/../.." "$0/project"; touch "$0/node"; mount --bind "$1" "$0/node"
    cd /; exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --clear-groups sh -ec "$3" "$0" "$4"`;
  const words = [scratch(t), process.execPath, SHOAL_BIN, asUser, directory];
  t.is(await outputOf(run(['unshare', '--mount', 'sh', '-ec', asRoot, ...words])), `mine\n${NOBODY}:${NOBODY}\n`);
});
