/** Filesets and snapshots as an administrator meets them. The tests share a cluster, and each leaves it as it was. */
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ava from 'ava';
import { packageFile } from '../../src/commands/program.js';
import { candidatesFor } from '../../src/commands/tools/candidates.js';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { eventually, outcome, startUser } from '../mounts/user.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const NODES = [1, 2, 3];
const FS0 = { fileSystem: 'fs0' };
const admin = new AdminClient(demo.home(1));
const at = (node: number, name = ''): string => join(demo.home(node), 'mnt', name);
const on1 = (command: string, ...words: string[]) => shoal(demo.home(1), command, 'fs0', ...words);
const mm = (command: string, ...words: string[]) => outputOf(on1(command, ...words));
const listed = async (command: string, ...words: string[]) => rowsOf(await mm(command, '-Y', ...words));
const filesIn = async (node: number) =>
  (await demo.inMount(node, 'find . -type f | LC_ALL=C sort')).split('\n').slice(0, -1);

/** A script in a node's mount, in which `shoal` talks to that node. */
const script = (node: number, text: string) =>
  demo.inMount(node, `export SHOAL_HOME="$0/.."; shoal() { "${process.execPath}" "${SHOAL_BIN}" "$@"; }\n${text}`);

async function addFileset(name: string, path = name, space?: string): Promise<void> {
  await admin.call('createFileset', { ...FS0, name, space, attributes: {} });
  await mm('mmlinkfileset', name, '-J', at(1, path));
}

test.before(() => outputOf(demo.command('up', '--disk-size', '128M')));
test.after.always(() => demo.remove());
test.afterEach.always(async () => {
  const { snapshots, filesets, directory } = await admin.call('catalog', FS0);
  for (const { name, space } of snapshots) {
    await admin.call('deleteSnapshot', { ...FS0, name, fileset: filesets.find(({ id }) => id === space)?.name });
  }
  for (const { name, parent } of filesets.filter(({ id, state }) => id > 0 && state === 'live').reverse()) {
    if (parent !== undefined) await admin.call('unlinkFileset', { ...FS0, name, force: true });
    await admin.call('deleteFileset', { ...FS0, name, force: true });
  }
  if (directory.name !== '.snapshots') await mm('mmsnapdir', '-r', '-s', '.snapshots');
  await demo.inMount(1, 'rm -rf ./*');
});

test("the README's tour", async (t) => {
  const blocks = [...readFileSync(packageFile('README.md'), 'utf8').matchAll(/^```sh\n(.*?)\n```$/gms)];
  const tour = blocks.map(([, text]) => text).find((text) => text.includes('mmrestorefs'));
  t.true(tour.split('\n').length <= 10);
  const checkout = join(demo.directory, '..', 'checkout');
  mkdirSync(checkout);
  symlinkSync(demo.directory, join(checkout, 'demo'));
  symlinkSync(fileURLToPath(packageFile('build')), join(checkout, 'dist'));
  cpSync(packageFile('docs'), join(checkout, 'docs'), { recursive: true });
  const output = await outputOf(run(['sh', '-ec', `cd "$0"\n${tour}`, checkout]));
  t.regex(output, /^deleted\t\/docs\/limits.md$.*^limits.md$.*^Fileset projects restored/ms);
});

test('a new fileset has no path until it is linked, by default in the current directory', async (t) => {
  t.regex(await mm('mmcrfileset', 'fset1'), /^Fileset fset1 created with id \d+ root inode \d+\.\n$/);
  t.regex(await mm('mmlsfileset', 'fset1'), /\nfset1 +Unlinked +--\n$/);
  t.is(await script(2, 'shoal mmlinkfileset /dev/fs0 fset1'), `Fileset fset1 linked at ${at(2, 'fset1')}\n`);
  t.deepEqual((await mm('mmlsfileset')).split('\n'), [
    "Filesets in file system 'fs0':",
    'Name   Status  Path',
    `root   Linked  ${at(1)}`,
    `fset1  Linked  ${at(1, 'fset1')}`,
    '',
  ]);
  t.is(
    await demo.inMount(3, 'stat -c "%a %u %g %F" fset1; mkdir d; mv fset1 d/moved; touch d/moved/f'),
    '700 0 0 directory\n',
  );
  t.regex(await mm('mmlsfileset', '-J', at(1, 'd/moved/f')), /Path\nfset1 +Linked .*\/d\/moved\n$/);
  t.regex(await demo.on(2, 'mmlsattr', '-L', at(2, 'd/moved/f')), /^fileset name: +fset1\nsnapshot name: *$/m);
});

test('links and renames stay within a fileset, and a junction cannot be removed', async (t) => {
  await addFileset('a');
  await addFileset('b', 'b', 'root');
  await demo.inMount(1, 'mkdir a/d empty; echo text > a/f; ln -s ../a/f b/symbolic');
  const user = await startUser(t);
  const outcomes = [
    user.link(at(2, 'a/f'), at(2, 'f')),
    user.rename(at(2, 'a/f'), at(2, 'b/f')),
    user.rename(at(2, 'a/d'), at(2, 'd')),
    user.rename(at(2, 'b'), at(2, 'a/b')),
    user.rmdir(at(2, 'b')),
    user.rename(at(2, 'empty'), at(2, 'b')),
  ];
  t.deepEqual(await Promise.all(outcomes.map(outcome)), ['EXDEV', 'EXDEV', 'EXDEV', 'EXDEV', 'EPERM', 'EPERM']);
  t.is(await demo.inMount(3, 'cat b/symbolic; mv a/f b/f; cat b/f'), 'text\ntext\n');
});

test('a busy fileset is unlinked only by force, which gives ESTALE on every node and loses no write', async (t) => {
  await addFileset('outer');
  await addFileset('inner', 'outer/inner', 'outer');
  const user = await startUser(t);
  await user.put(at(1, 'outer/read'), 'cached');
  const [readers, writers] = [[], []];
  for (const node of NODES) {
    writers.push(await user.open(at(node, `outer/inner/${node}`), 'w'));
    await user.write(writers.at(-1), `unsynced ${node};`);
    readers.push(await user.open(at(node, 'outer/read'), 'r'));
    await user.read(readers.at(-1), 10, 0);
  }
  await fails(t, on1('mmunlinkfileset', 'outer'), /busy: files are open on node1, node2, node3/);
  t.is(await mm('mmunlinkfileset', '-J', at(1, 'outer'), '-f'), 'Fileset outer unlinked.\n');
  const useAll = () =>
    Promise.all(
      [...readers.map((fd) => user.read(fd, 10, 0)), ...writers.map((fd) => user.write(fd, 'late'))].map(outcome),
    );
  t.deepEqual(await useAll(), Array(6).fill('ESTALE'));
  for (const node of NODES) t.is(await outcome(user.stat(at(node, 'outer/read'))), 'ENOENT');
  t.like(await listed('mmlsfileset', 'outer,inner'), [
    { status: 'Unlinked', path: '--', parentId: '--' },
    { status: 'Linked', path: '--' },
  ]);
  await mm('mmlinkfileset', 'outer', '-J', at(1, 'elsewhere'));
  t.is(await demo.inMount(2, 'cat elsewhere/inner/*'), 'unsynced 1;unsynced 2;unsynced 3;');
  t.deepEqual(await Promise.all(writers.map((fd) => outcome(user.write(fd, 'late')))), Array(3).fill('ESTALE'));
});

test('a refusal names its cause and changes nothing', async (t) => {
  await addFileset('own');
  await admin.call('createFileset', { ...FS0, name: 'part', space: 'own', attributes: {} });
  await demo.inMount(1, 'mkdir taken; touch own/file');
  await mm('mmcrsnapshot', 'once', '-j', 'own');
  const before = await admin.call('catalog', FS0);
  const refusals: [string[], RegExp][] = [
    [['mmcrfileset', 'own'], /own already exists/],
    [['mmcrfileset', 'new'], /keyword/],
    [['mmsnapdir', '-s', 'file'], /fileset own already has a file named file/],
    [['mmcrfileset', 'a/b'], /without a slash/],
    [['mmcrfileset', 'é'.repeat(128)], /at most 255 bytes/],
    [['mmcrfileset', 'x', '--inode-limit', '1K'], /only an independent fileset/],
    [['mmcrfileset', 'x', '-p', 'afmMode=sw'], /AFM/],
    [['mmchfileset', 'own', '--inode-limit', '2'], /already has 3 inodes/],
    [['mmlinkfileset', 'part', '-J', at(1, 'own/file')], /junction file already exists/],
    [['mmlinkfileset', 'part', '-J', at(1, 'part')], /only within the inode space of own/],
    [['mmlinkfileset', 'part', '-J', at(1, 'own/.snapshots/once/part')], /cannot be in a snapshot/],
    [['mmlinkfileset', 'part', '-J', join(demo.home(1), 'part')], /not in a Shoal file system/],
    [['mmunlinkfileset', '-J', at(1, 'taken')], /not a junction/],
    [['mmdelfileset', 'own', '-f'], /is linked/],
    [['mmcrsnapshot', 'fresh,own:once'], /already has a snapshot once/],
    [['mmcrsnapshot', 's', '-j', 'part'], /not independent/],
    [['mmcrsnapshot', 'onw:s'], /no fileset onw.*write :onw:s/],
    [['mmdelsnapshot', 'own:once,once'], /no global snapshot once; give -j own/],
    [['mmrestorefs', 'never', '-j', 'own'], /has no snapshot never/],
    [['mmrestorefs', ':once', '-j', 'own'], /hides the global one/],
    [['diff', 'never', '--json'], /no global snapshot never/],
  ];
  await Promise.all(refusals.map(([[command, ...words], cause]) => fails(t, on1(command, ...words), cause)));
  t.deepEqual(await admin.call('catalog', FS0), before);

  const snapshots = Array.from({ length: 256 }, (_, index) => ({ name: `s${index}` }));
  await fails(t, on1('mmcrsnapshot', `${snapshots.map(({ name }) => name)},more`), /256 snapshots, which is the limit/);
  t.deepEqual(await admin.call('catalog', FS0), before);
});

test('the commands of a share manager, and the fields that monitors read', async (t) => {
  await mm('mmcrfileset', 'share', '--inode-space=new', '--inode-limit', '1K', '-t', 'For a guest');
  await mm('mmlinkfileset', 'share', '-J', at(1, 'share'));
  await addFileset('part', 'share/part', 'share');
  await demo.inMount(2, 'head -c 1048576 /dev/urandom > share/f');
  await mm('mmchfileset', '-J', at(1, 'share'), '-j', 'guest', '--iam-mode', 'ad');
  const [header, row] = (await mm('mmlsfileset', '-J', at(1, 'share'), '-L', '-Y'))
    .split('\n')
    .map((line) => line.split(':'));
  const positions = [7, 8, 12, 31, 33, 34].map((position) => header[position - 1]);
  t.deepEqual(positions, ['filesystemName', 'filesetName', 'path', 'inodeSpace', 'maxInodes', 'allocInodes']);
  t.deepEqual([header.length, row.length, row[14], row[15]], [92, 92, '-', '-']);
  t.like(await listed('mmlsfileset', '-d', '-i'), [
    { filesetName: 'root', id: '0', parentId: '--', comment: 'root fileset', isInodeSpaceOwner: '1' },
    {
      filesetName: 'guest',
      inodes: '2',
      dataInKB: '1024',
      filesetMode: 'advisory',
      allocInodes: '1024',
      freeInodes: '1021',
    },
    { filesetName: 'part', isInodeSpaceOwner: '0', maxInodes: '0', allocInodes: '0', freeInodes: '0' },
  ]);

  t.regex(await mm('mmcrsnapshot', 'nightly', '-j', 'guest'), /^Snapshot guest:nightly created with id \d+\.\n$/);
  await demo.inMount(3, 'rm share/f');
  await eventually(
    'the file is gone',
    async () => (await listed('mmlssnapshot', '-s', 'all', '-d'))[0].data === '1024',
  );
  const [snapshot] = await listed('mmlssnapshot', '-s', 'nightly');
  t.like(snapshot, { directory: 'nightly', status: 'Valid', data: '0', metadata: '0', fileset: 'guest' });
  t.regex(snapshot.created, /^\w{3} \w{3} [ \d]\d \d\d%3A\d\d%3A\d\d \d{4}$/);
  t.like(JSON.parse(await demo.on(2, 'mmlsfs', 'fs0', '--snapid', '--json')), [{ data: Number(snapshot.snapID) }]);
  process.env.SHOAL_HOME = demo.home(2);
  t.deepEqual(await candidatesFor(['mmdelsnapshot', 'fs0', 'n']), ['nightly']);
  t.deepEqual(await candidatesFor(['shoal', 'mmcrsnapshot', 'fs0', 's', '-j', 'g']), ['guest']);
  await mm('mmdelsnapshot', 'nightly', '-j', 'guest');
  t.is(await mm('mmlssnapshot'), 'No snapshots in file system fs0\n');
  t.regex((await on1('mmlssnapshot', '-s', 'nightly', '-Y')).stderr, /^GPFS: 6027-2612 /);
  await mm('mmchfileset', 'guest', '--inode-limit', '4');
  t.regex(
    await demo.inMount(2, 'touch share/a share/part/b share/c 2>&1 || true'),
    /^touch: .*share\/c.*No space.*\n$/,
  );
  t.like(await on1('mmunlinkfileset', 'share', '-f'), { status: 2, stdout: '' });
});

test('colons, spaces and newlines in names break no output', async (t) => {
  const [name, comment] = ['a: b\nc+%41\x1b[2J', 'one\ntwo:'];
  await mm('mmcrfileset', name, '--inode-space', 'new', '-t', comment);
  await mm('mmlinkfileset', name, '-J', at(1, name));
  await mm('mmcrsnapshot', name, '-j', name);
  await mm('mmcrsnapshot', ':12:30');
  const decoded = (row, ...fields) => fields.map((field) => decodeURIComponent(row[field]));
  const [fileset] = await listed('mmlsfileset', name);
  t.deepEqual(decoded(fileset, 'filesetName', 'path', 'comment'), [name, at(1, name), comment]);
  const snapshots = (await listed('mmlssnapshot')).map((row) => decoded(row, 'directory', 'fileset'));
  t.deepEqual(snapshots, [
    [name, name],
    ['12:30', ''],
  ]);
  t.regex(await mm('mmlsfileset', '-X'), /^(\P{Cc}+\n){4}$/u);
  t.regex(await mm('mmlssnapshot'), /^(\P{Cc}+\n){4}$/u);

  await demo.inMount(2, String.raw`touch "$(printf 'x\ty\n\\\377')"`);
  const linesOf = (text: string) => text.split('\n').sort();
  t.deepEqual(linesOf(await mm('diff', '12:30')), ['', 'changed\t/', 'created\t/x\\ty\\n\\\\\\xFF']);
  t.true((await listed('diff', '12:30')).some(({ path }) => path === '%2Fx%09y%0A\\%FF'));
  t.true(JSON.parse(await mm('diff', '12:30', '--json')).some(({ path }) => path === '/x\ty\n\\\udcff'));
  await script(3, `shoal diff fs0 12:30 -0 | grep -az '^/x' | xargs -0 -I@ rm ./@`);
  t.is(await mm('diff', '12:30'), 'changed\t/\n');
  t.regex(
    await script(3, 'shoal diff fs0 12:30 2>&1 > /dev/full || echo $?'),
    /^shoal: cannot write .*no space.*\n1\n$/,
  );
});

test('snapshots are of live files only, and a restore changes none of them', async (t) => {
  const original = ['file1', 'userA/file2', 'userA/file3'];
  const under = (top: string, names = original) => names.map((name) => `./${top}${name}`);
  await demo.inMount(1, `mkdir userA; touch ${original.join(' ')}`);
  await mm('mmcrsnapshot', 'snap1');
  await mm('mmcrsnapshot', 'snap2');
  t.deepEqual(await filesIn(2), [...under('.snapshots/snap1/'), ...under('.snapshots/snap2/'), ...under('')]);
  await mm('mmdelsnapshot', 'snap2');
  const later = ['file1', 'userB/file2b'];
  await demo.inMount(2, 'rm -r userA; mkdir userB; touch userB/file2b');
  await mm('mmcrsnapshot', 'snap2');
  t.deepEqual((await mm('diff', 'snap1', 'snap2')).split('\n').sort(), [
    '',
    'changed\t/',
    'created\t/userB/',
    'created\t/userB/file2b',
    'deleted\t/userA/',
    'deleted\t/userA/file2',
    'deleted\t/userA/file3',
  ]);
  await demo.on(3, 'mmrestorefs', 'fs0', 'snap1');
  const expected = [...under('.snapshots/snap1/'), ...under('.snapshots/snap2/', later), ...under('')];
  for (const node of NODES) t.deepEqual(await filesIn(node), expected);
});

test('mmsnapdir gives every directory a hidden way into the snapshots', async (t) => {
  await demo.inMount(1, 'mkdir userA; touch userA/file2b userA/file3b');
  await mm('mmcrsnapshot', 'snap1');
  await demo.inMount(2, 'mkdir new; test -d .snapshots; test ! -e userA/.links');
  t.regex(await mm('mmsnapdir', '-a', '-s', '.links'), /is ".links" \(all directories\)/);
  const seen = await demo.inMount(
    2,
    'test ! -e .snapshots; echo userA/.links/*/* .links/*/*/* new/.links/*; ls -A userA',
  );
  t.deepEqual(seen.split(/\s/), [
    ...[
      'userA/.links/snap1/file2b',
      'userA/.links/snap1/file3b',
      '.links/snap1/userA/file2b',
      '.links/snap1/userA/file3b',
    ],
    ...['new/.links/*', 'file2b', 'file3b', ''],
  ]);
  const visit = 'cd .links/snap1/userA; ls "$0/userA/.links/snap1" > /dev/null; env pwd -P';
  t.is(await demo.inMount(2, visit), `${at(2, '.links/snap1/userA')}\n`);
  await mm('mmsnapdir', '-r');
  await demo.inMount(2, 'test ! -e userA/.links; test -f .links/snap1/userA/file2b');
});

test('a fileset snapshot has its dependents only, and a global one keeps a deleted fileset', async (t) => {
  await addFileset('top');
  await addFileset('part', 'top/part', 'top');
  await addFileset('other', 'top/other');
  await demo.inMount(1, 'touch top/part/p top/other/o');
  await mm('mmcrsnapshot', 'top:s,other:s,whole');
  await mm('mmunlinkfileset', 'other');
  await mm('mmdelsnapshot', 'other:s');
  await fails(t, on1('mmdelfileset', 'other'), /not empty/);
  await mm('mmdelfileset', 'other', '-f');
  const files = [
    '.snapshots/whole/top/other/o',
    '.snapshots/whole/top/part/p',
    'top/.snapshots/s/part/p',
    'top/part/p',
  ];
  t.deepEqual(
    await filesIn(2),
    files.map((name) => `./${name}`),
  );
  t.like(
    JSON.parse(await demo.on(3, 'mmlsattr', '--json', at(3, files[0]), at(3, files[2]), at(3, 'top/.snapshots'))),
    [
      { filesetName: 'other', snapshotName: 'whole' },
      { filesetName: 'part', snapshotName: 's' },
      { filesetName: 'top', snapshotName: '' },
    ],
  );
  t.regex(await mm('mmlsfileset', '--deleted', '-X'), /Comment\n\(other\) +Deleted +-- .*latest snapshot: whole\n$/);
  await mm('mmdelsnapshot', 'whole');
  t.deepEqual(await listed('mmlsfileset', '--deleted'), []);
});

test("a snapshot has every node's unsynced writes, and nothing can change it", async (t) => {
  const user = await startUser(t);
  const fds = [];
  for (const node of NODES) fds.push(await user.open(at(node, `log${node}`), 'w'));
  const command = admin.call.bind(admin, 'createSnapshots', { ...FS0, snapshots: [{ name: 's' }] });
  for (const fd of fds) await user.write(fd, 'before;');
  await command();
  for (const fd of fds) await user.write(fd, 'after;');
  t.is(await demo.inMount(2, 'cat .snapshots/s/*'), 'before;'.repeat(3));

  const [top, file] = [at(3, '.snapshots/s'), at(3, '.snapshots/s/log1')];
  const attempts = [
    user.open(file, 'r+'),
    user.put(`${top}/new`, ''),
    user.mkdir(`${top}2`),
    user.rmdir(top),
    user.unlink(file),
    user.rename(file, `${file}b`),
    user.chmod(file, 0o600),
    user.setTimes(file, 'now', 'now'),
    user.setXattr(file, 'user.a', 'b'),
  ];
  t.deepEqual(await Promise.all(attempts.map(outcome)), Array(attempts.length).fill('EROFS'));
  await fails(t, shoal(demo.home(3), 'mmchattr', '-r', '3', file), /snapshot|read-only/);
  const reader = await user.open(file, 'r');
  await user.read(reader, 10, 0);
  await mm('mmdelsnapshot', 's');
  t.is(await outcome(user.read(reader, 10, 0)), 'ESTALE');
});

test("cp, diff, tar and rsync do not take a snapshot's file for the live one", async (t) => {
  await demo.inMount(1, 'mkdir d; echo old > d/f; ln d/f d/hard; ln -s f d/soft; setfattr -n user.a -v b d/f');
  await mm('mmcrsnapshot', 's');
  const output = await demo.inMount(
    2,
    `old=.snapshots/s/d; spoil() { echo new > d/f; touch -r $old/f d/f; }
    spoil; diff -rq $old d | wc -l
    mkdir x; tar c $old d | tar xC x; cat x/$old/f x/d/f; stat -c %h x/$old/f x/d/f
    mkdir y; rsync -aHR $old d y; cat y/$old/f y/d/f; stat -c %h y/$old/f y/d/f
    cp -a $old/. d; diff -r $old d
    spoil; rsync -aHXc $old/ d; diff -r $old d; getfattr --only-values -n user.a d/hard`,
  );
  t.is(output.replaceAll('\n', ' '), '3 old new 2 2 old new 2 2 b');
});

test('a schedule takes its first snapshot by itself', async (t) => {
  await addFileset('home');
  const [row] = await listed('schedule', '-j', 'home', '--monthly', '3', '--at', '5:30');
  t.like(row, { fileset: 'home', hourly: '0', monthly: '3', at: '05%3A30' });
  await eventually('it has one', async () => (await admin.call('catalog', FS0)).snapshots.length > 0);
  t.regex(await demo.inMount(3, 'ls home/.snapshots'), /^@GMT-\d{4}(\.\d\d){2}-\d\d(\.\d\d){2}\n/);
  await mm('schedule', '-j', 'home', '--remove');
  t.deepEqual(await listed('schedule'), []);
});

test('all this leaves the file system sound', async (t) => {
  t.like(await on1('mmfsck'), { status: 0, stderr: '' });
});
