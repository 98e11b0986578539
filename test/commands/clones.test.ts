/** Clones, immutability and ACLs, as users meet them. */
import { constants, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { shell, startUser } from '../mounts/user.js';
import { Demo, fails, outputOf, shoal } from './harness.js';

const { O_APPEND, O_RDONLY, O_RDWR } = constants;
const test = ava.serial;
const demo = new Demo();
const at = (node: number, name: string): string => join(demo.home(node), 'mnt', name);
const on1 = (...words: string[]) => shoal(demo.home(1), ...words);
/** A script in a node's mount that can call `shoal`, and `refused COMMAND`, which prints why the command failed. */
const script = (node: number, text: string) =>
  demo.inMount(
    node,
    `export SHOAL_HOME="$PWD/.." LC_ALL=C
    shoal() { '${process.execPath}' '${SHOAL_BIN}' "$@"; }
    refused() { if why=$("$@" 2>&1 </dev/null); then echo "accepted: $*"; else echo "\${why##*: }"; fi; }
    ${text}`,
  );

test.before(() => outputOf(demo.command('up', '--disk-size', '128M')));
test.after.always(() => demo.remove());

test('an ACL is put, copied, inherited, edited and deleted', async (t) => {
  const acl = 'user::rwxc\ngroup::rwx-\nother::--x-\nmask::rwxc\nuser:daemon:r-xc\ngroup:4000001:rw--\n';
  const shown = `#owner:root\n#group:root\n${acl.replace('mask::rwxc', 'mask::rwx-').replace('r-xc', 'r-x-')}`;
  const input = join(demo.directory, 'project.acl');
  writeFileSync(input, `\ufeff${acl.replaceAll('\n', '\r\n')}`, 'utf16le');
  await script(1, 'mkdir project');
  t.like(await on1('mmputacl', '-i', input, at(1, 'project')), {
    status: 0,
    stderr: 'shoal mmputacl: note: c is not kept for user:daemon: as only the owner and root may change an ACL\n',
  });
  t.is(
    await script(2, 'shoal mmgetacl project | shoal mmputacl -d project; mkdir project/d; shoal mmgetacl project/d'),
    shown,
  );
  const edit = `echo yes | EDITOR='sed -i s/^group::rwx/group::r--/' shoal mmeditacl project 2>/dev/null`;
  t.regex(await script(3, `${edit}; getfacl -ac project`), /^user:daemon:r-x\ngroup::r--\ngroup:4000001:rw-$/m);
  t.is(
    await script(
      1,
      'shoal mmdelacl project; shoal mmdelacl -d project; ls -ld project | cut -c-11; getfacl -cd project',
    ),
    'drwxr----x \n',
  );
  await Promise.all([
    fails(t, on1('mmgetacl', '-k', 'nfs4', at(1, 'project')), /only POSIX ACLs/),
    fails(t, on1('mmgetacl', input), /not in a Shoal file system/),
    fails(t, on1('mmputacl', '-i', '/dev/null', at(1, 'project')), /user:: is missing/),
  ]);
});

test('cp shares data, and the copies then go their own ways', async (t) => {
  await script(1, 'head -c 40000000 /dev/urandom > ../original; cp ../original big; sync big');
  const used = async () => Number(await script(1, 'df -k --output=used . | tail -1'));
  const before = await used();
  // More than the disks hold.
  await script(2, 'for n in 1 2 3 4 5 6; do cp big big$n; done; sync big');
  t.is(await used(), before);
  await script(3, 'printf changed | dd of=big1 bs=1 seek=5000000 conv=notrunc status=none; rm big');
  t.is(await script(1, 'cmp ../original big6; tail -c +5000001 big1 | head -c 7; rm big[1-5]'), 'changed');
});

test("copy_file_range replaces the kernel's cached pages, raises the size, and clears setuid", async (t) => {
  await script(1, 'printf 0123456789 > from; printf abcdef > to; chmod 4777 to');
  const root = await startUser(t);
  const user = await startUser(t, { uid: 1000, gid: 1000 });
  const reader = await root.open(at(1, 'to'), O_RDONLY);
  t.is(await root.read(reader, 20, 0), 'abcdef');
  const [from, to] = [await user.open(at(1, 'from'), O_RDONLY), await user.open(at(1, 'to'), O_RDWR)];
  t.is(await user.copyRange(from, 2, to, 4, 100), 8);
  t.is(await root.read(reader, 20, 0), 'abcd23456789');
  t.is(await script(1, 'stat -c %a to'), '777\n');
});

test("mmclone does the manual's examples, and what Cinder's driver does", async (t) => {
  await script(
    1,
    `mkdir c; cd c; echo data > file1
    shoal mmclone snap file1 snap1; shoal mmclone copy snap1 file2; echo hello >> file2
    shoal mmclone snap file2 snap2; shoal mmclone copy snap2 file3; touch plain`,
  );
  const [snap1, snap2] = ['snap1', 'snap2'].map((name) => `${statSync(at(2, `c/${name}`)).ino}`.padStart(14));
  t.deepEqual((await script(2, 'cd c; cat file3; shoal mmclone show snap1 snap2 file3 plain')).split('\n'), [
    'data',
    'hello',
    'Parent  Depth   Parent inode   File name',
    '------  -----  --------------  ---------',
    '   yes      0                  snap1',
    `   yes      1  ${snap1}  snap2`,
    `    no      2  ${snap2}  file3`,
    '    no                         plain',
    '',
  ]);
  const tidy = `cd c; chmod 640 snap2; mv snap2 snap2.ts; refused rm snap2.ts; refused truncate -s0 snap2.ts
    shoal mmclone redirect file2 file3; rm snap2.ts; refused rm snap1
    shoal mmclone split file1 file2; rm file3 snap1; cat file2
    exec 3>>file1; SHOAL_HOME=$SHOAL_HOME/../node1 refused shoal mmclone snap '${at(1, 'c/file1')}'`;
  t.deepEqual((await script(3, tidy)).split('\n'), [
    'Device or resource busy',
    'Permission denied',
    'Device or resource busy',
    'data',
    'hello',
    'it is open for writing on node3; name a separate parent',
    '',
  ]);
  await Promise.all([
    fails(t, on1('mmclone', 'copy', at(1, 'c/plain'), at(1, 'c/new')), /not a clone parent/),
    fails(t, on1('mmclone', 'snap', at(1, 'c/plain'), at(1, 'c/file1')), /name is taken/),
    fails(t, on1('mmclone', 'snap', at(1, 'c/plain'), at(1, `c/${'n'.repeat(256)}`)), /name too long/),
    fails(t, on1('mmclone', 'snap', at(1, 'c/plain'), demo.home(1)), /cannot make .* not in a Shoal file system/),
  ]);
});

test('files are copied and cloned out of a snapshot, and kept in a compliant fileset', async (t) => {
  const text = `shoal mmcrfileset fs0 vault --iam-mode compliant >/dev/null; shoal mmlinkfileset fs0 vault -J vault >/dev/null
    echo old > file3; shoal mmcrsnapshot fs0 snap2 >/dev/null; rm file3
    shoal mmclone copy .snapshots/snap2/file3 file3.clone; shoal mmclone show file3.clone | tail -1 | cut -c32-
    cp .snapshots/snap2/file3 vault/f; touch -a -d 2099-01-01 vault/f; chmod a-w vault/f; cat vault/f file3.clone
    refused rm -f vault/f; refused touch -a vault/f; refused shoal mmchattr -i no vault/f; shoal mmlsattr -L vault/f | tail -1`;
  t.deepEqual((await script(2, text)).split('\n'), [
    'file3.clone  (from snapshot snap2)',
    ...['old', 'old', 'Operation not permitted', 'Operation not permitted'],
    'it must stay immutable, as its fileset is in compliant mode',
    'expiration time:       Thu Jan  1 00:00:00 2099',
    '',
  ]);
});

test('chattr and mmchattr set the same flags, which every node enforces', async (t) => {
  await script(1, 'mkdir -m 777 i; cd i; echo one > f; echo one > log; chown 1000 f; chattr +i f; chattr +a log');
  const attempts = `cd i; lsattr f log | tr -d -; echo two >> log; cat log
    refused rm f; refused tee -a f; refused tee log; refused mv log moved; refused chattr +d f`;
  t.deepEqual((await script(2, attempts)).replace(/ while.*/, '').split('\n'), [
    ...['i f', 'a log', 'one', 'two'],
    ...Array(4).fill('Operation not permitted'),
    'Operation not supported',
    '',
  ]);
  await t.throwsAsync(shell('chattr -i f', at(3, 'i'), { uid: 1000, gid: 1000 }), { message: /not permitted/ });
  const long = await script(
    3,
    'shoal mmchattr -i no -a yes -E 2040-02-29@12:30 i/f; stat -c %x i/f; shoal mmlsattr -L i/f',
  );
  t.regex(long, /^2040-02-29 12:30:00.*^immutable: +no\nappendOnly: +yes$/ms);
  await Promise.all([
    fails(t, on1('mmchattr', '-E', '2041-02-29', at(1, 'i/f')), /no such date/),
    fails(t, on1('mmchattr', '-i', 'maybe', at(1, 'i/f')), /use yes, no/),
  ]);
});

test('what is stored in a mapping of an append-only file reaches neither the file nor its readers', async (t) => {
  await script(1, 'printf kept > mapped; chattr +a mapped');
  const root = await startUser(t);
  const address = await root.map(await root.open(at(1, 'mapped'), O_RDWR | O_APPEND), 4096);
  const reader = await root.open(at(1, 'mapped'), O_RDONLY);
  await root.store(address, 'lost');
  await t.throwsAsync(root.msync(address, 4096));
  t.deepEqual([await root.read(reader, 4, 0), await root.get(at(2, 'mapped'))], ['kept', 'kept']);
});
