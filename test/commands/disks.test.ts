import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { Demo, fails, outputOf, rowsOf, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
/** Free at first, by the node that serves them. */
const NSDS = { hd16vsdn10: 1, gpfs12nsd: 2, vmip2_nsd3: 3, gpfs10nsd: 2 };
const PROGRESS = /^ 100 % complete on \w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/m;

const admin = (node) => new AdminClient(demo.home(node));
const attempt = (line, ...more) => shoal(demo.home(1), ...line.split(' '), ...more);
const succeed = (line, ...more) => outputOf(attempt(line, ...more));
/** As another node than the commands' sees it. */
const diskNamed = async (name) => (await admin(2).call('view', {})).config.nsds.find((disk) => disk.name === name);
const verify = () => demo.inMount(3, 'cd dir; md5sum -c --quiet ../sums');

function file(name: string, text: string): string {
  writeFileSync(join(demo.directory, name), text);
  return join(demo.directory, name);
}

async function withNotes(t, running, notes: RegExp): Promise<string> {
  const { status, stdout, stderr } = await running;
  t.is(status, 0, stderr);
  t.regex(stderr, notes);
  return stdout;
}

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '64M'));
  for (const [name, node] of Object.entries(NSDS)) {
    const path = file(`${name}.img`, '');
    truncateSync(path, 64 << 20);
    await admin(node).call('createNsd', { name, path, failureGroup: '77' });
  }
  await demo.inMount(1, 'mkdir dir; cd dir; head -c 9M /dev/urandom > "é f"; md5sum * > ../sums; sync ../sums');
});
test.after.always(() => demo.remove());

test('a mistake gets one line and changes nothing', async (t) => {
  const before = (await admin(1).call('view', {})).config.nsds;
  const mistakes: [string, RegExp, string?][] = [
    ['mmadddisk fs0 gpfs12nsd;node2_d1', /descriptor 2: NSD node2_d1 already belongs/],
    ['mmdeldisk fs0 node1_d1;node2_d1;node3_d1', /no disk for data/],
    ['mmdeldisk fs0 node1_d1 --accept-loss', /needs -p/],
    ['mmdeldisk fs0 node1_d1;node2_d1 -p', /has all the data of "\/dir\/\\xc3\\xa9 f"/],
    ['mmdeldisk fs0 node1_d1 -N nowhere', /no node nowhere/],
    ['mmdeldisk fs0 node1_d1 -o /no/such/list', /cannot write/],
    ['mmrpldisk fs0 node1_d1 gpfs12nsd --inode-criteria', /bad:2: .*illPlced/, file('bad', 'exposed\nillPlced\n')],
    ['mmrpldisk fs0 node1_d1 gpfs12nsd;hd16vsdn10', /descriptor 2: one disk replaces one/],
    ['mmrpldisk fs0 node1_d1 gpfs12nsd --inode-criteria', /needs a file/],
    ['mmchdisk fs0 stop -a', /only with resume and start/],
    ['mmrestripefs fs0 -b -r', /exactly one of/],
    ['mmfileid fs0 -d :node1_d1:9-3', /sector 3 comes before/],
    ['jobs fs0 --cancel 9', /no job 9/],
  ];
  for (const [line, cause, ...more] of mistakes) await fails(t, attempt(line, ...more), cause);
  t.deepEqual((await admin(1).call('view', {})).config.nsds, before);
});

test('mmfileid finds a file by its disk and by its sectors', async (t) => {
  const [, ino, sector, path] = /^(\d+) (\d+) 0 (.*)\n$/.exec(await succeed('mmfileid fs0 -d :node2_d1'));
  t.is(path, join(demo.home(1), 'mnt/dir/é f'));
  const sectors = file('addr.in', `node2:node2_d1:${+sector + 1}-${+sector + 9}\n:node3_d1:0-7\n`);
  const output = file('found', '');
  await succeed('mmfileid fs0 -F', sectors, '-o', output);
  t.is(readFileSync(output, 'utf8'), `Address 0 is in the area of the disk's label\n${ino} ${+sector + 1} 0 ${path}\n`);
  t.is(await withNotes(t, attempt('mmfileid fs0 :node2_d1 --only -f 4'), /-f has no effect.*\n.*no file has/), '');
});

test('mmfileid names the snapshot that alone holds a file, on one line', async (t) => {
  await demo.inMount(1, 'head -c 3M /dev/urandom > "a\nb"');
  await succeed('mmcrsnapshot fs0 kept');
  await demo.inMount(1, ': > "a\nb"; rm "a\nb"');
  const lines = (await succeed('mmfileid fs0 -d :node1_d1;:node2_d1')).split('\n');
  t.is(/^\d+ \d+ 1 (.*)/.exec(lines[1])?.[1], join(demo.home(1), 'mnt/.snapshots/kept/a\\nb'));
  await succeed('mmdelsnapshot fs0 kept');
});

test("the first example of mmrpldisk's page", async (t) => {
  const output = await succeed('mmrpldisk fs0 node1_d1 hd16vsdn10 -N node1,node2,node3');
  t.regex(output, /^Replacing node1_d1 \.\.\.\n[\s\S]*\nDone\n$/);
  t.regex(output, PROGRESS);
  t.like(await diskNamed('hd16vsdn10'), { failureGroup: '1', status: 'ready', usage: 'data-and-metadata' });
  t.is((await diskNamed('node1_d1')).fileSystem, 0);
  await verify();
});

test("the second example of mmrpldisk's page", async (t) => {
  await withNotes(t, attempt('mmchdisk fs0 suspend -d node2_d1 --qos other'), /--qos has no effect/);
  const criteria = file('crit', 'illReplicated\nillPlaced\ndataUpdateMiss\nmetaUpdateMiss\nexposed\nBROKEN\n');
  const stanzas = file('f', '%nsd: nsd=vmip2_nsd3\n');
  const running = attempt('mmrpldisk /dev/fs0 node3_d1 -v no --qos other -F', stanzas, criteria, '--inode-criteria');
  const output = await withNotes(t, running, /no file here is ever dataUpdateMiss or metaUpdateMiss/);
  const list = readFileSync(/Check file '(.*)'/.exec(output)[1], 'utf8');
  t.regex(list, /\nINODE_NUMBER DISKADDR .*\n\d+ 0:0 0 1 0 illReplicated REGULAR_FILE\n$/);
});

test('a dead disk is suspended, stopped, deleted with -p and added again', async (t) => {
  await succeed('mmchdisk fs0 stop -d node2_d1');
  t.like(rowsOf(await demo.on(3, 'mmlsdisk', 'fs0', '-eY')), [
    { nsdName: 'node2_d1', status: 'suspended', availability: 'down' },
    undefined,
  ]);
  const access = rowsOf(await succeed('mmlsdisk fs0 -M -Y -d node2_d1;hd16vsdn10;vmip2_nsd3'));
  t.deepEqual(
    access.map((row) => row.IOPerformedOnNode),
    ['-', 'localhost', 'node3'],
  );
  await fails(t, attempt('mmchdisk fs0 stop -d hd16vsdn10'), /has all the data of/);
  const deleted = await succeed('mmdeldisk fs0 node2_d1 -p');
  t.regex(deleted, PROGRESS);
  t.regex(deleted, /^fs0 stops if either of node1 and node3 does/m);
  await withNotes(t, attempt('mmfileid :BROKEN'), /no file has data there/);
  t.regex(await succeed('mmadddisk fs0 gpfs10nsd -r -N mount'), /^gpfs10nsd: size 65536 KB\n[\s\S]*100 % complete/);
  t.regex(await succeed('mmfileid fs0 :gpfs10nsd'), /é f/);
  t.is(await succeed('mmlsdisk fs0 -e'), 'All disks up and ready\n');
  await verify();
});

test("the example of mmrpldisk's older page", async (t) => {
  t.regex(await succeed('mmrpldisk fs0 gpfs10nsd gpfs12nsd -N node1,node3'), /^Replacing [\s\S]*\nDone\n$/);
  t.like(await diskNamed('gpfs12nsd'), { status: 'ready', usage: 'data-and-metadata', failureGroup: '77' });
  t.is((await diskNamed('gpfs10nsd')).fileSystem, 0);
  await verify();
});

test('a suspended file system takes no new disk', async (t) => {
  await admin(1).call('setSuspension', { fileSystem: 'fs0', suspension: 'writes' });
  await fails(t, attempt('mmadddisk fs0 gpfs10nsd -r'), /fs0 is suspended/);
  await admin(1).call('setSuspension', { fileSystem: 'fs0', suspension: 'none' });
  t.is((await diskNamed('gpfs10nsd')).fileSystem, 0);
});

test('mmchdisk and mmrestripefs empty a disk', async (t) => {
  await withNotes(t, attempt('mmchdisk fs0 change -d gpfs12nsd:::dataAndMetadata:2'), /mmrestripefs fs0 -r/);
  await succeed('mmchdisk fs0 empty -F', file('disks', 'gpfs12nsd\n'));
  t.regex(await succeed('mmlsdisk fs0 -e'), /gpfs12nsd .* 2 .* to be emptied/);
  t.regex(await succeed('mmrestripefs fs0 -r -P system'), /Scan completed successfully\.\n$/);
  t.is((await diskNamed('gpfs12nsd')).status, 'emptied');
  const { disk, pool } = JSON.parse(await succeed('status --json'));
  const ready = disk.filter(({ status }) => status === 'ready');
  t.is(pool[0].freeBytes, ready[0].freeBytes + ready[1].freeBytes);
  await succeed('mmchdisk fs0 resume -a');
  await succeed('mmchdisk fs0 start -a');
  t.is((await diskNamed('gpfs12nsd')).status, 'ready');
});

test('a job goes on without its command, and is listed', async (t) => {
  const id = Number(/^Job (\d+) runs in the background/m.exec(await succeed('mmdeldisk fs0 vmip2_nsd3 -a -b'))[1]);
  while ((await admin(2).call('watchJob', { fileSystem: 'fs0', id })).state === 'running');
  t.regex(await succeed('scrub fs0'), /\d+ extents checked, 0 repaired\n$/);
  t.like(rowsOf(await demo.on(3, 'jobs', '-Y')).slice(-2), [
    { jobId: `${id}`, title: 'delete vmip2_nsd3', state: 'done', percentComplete: '100' },
    { title: 'scrub', state: 'done' },
  ]);
  await fails(t, attempt(`jobs --cancel ${id}`), /has ended already/);
  await verify();
  t.regex(await succeed('mmfsck fs0'), /is clean/);
});

test('a node that is shut down does not take the disks of the others for down', async (t) => {
  await succeed('mmshutdown -N node2');
  await succeed('mmshutdown');
  await succeed('mmstartup -N node2');
  const { disk } = JSON.parse(await succeed('status --json'));
  const stateOf = (name) => disk.find((each) => each.name === name).state;
  t.deepEqual([stateOf('gpfs12nsd'), stateOf('hd16vsdn10')], ['up', 'down']);
  await withNotes(t, attempt('mmlsdisk fs0'), /this node is shut down/);
});
