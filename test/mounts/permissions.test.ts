/** Owners, modes, privileges and ACLs. A change is made through one node and meets its users on another. */
import { constants } from 'node:fs';
import ava from 'ava';
import { Demo } from './demo.js';
import { Allocate, NULL_DEVICE } from './flags.js';
import { outcome, shell, startUser, type User } from './user.js';

const test = ava.serial;
const demo = new Demo('256M');
const ALICE = { uid: 1001, gid: 2001, groups: [2003] };
const BOB = { uid: 1002, gid: 2002 };
const ACCESS_ACL = 'system.posix_acl_access';
/** `cap_net_raw=p`, in revision 2. */
const CAPABILITY = `\0\0\0\x02\0\x20${'\0'.repeat(14)}`;

const modeOf = async (user: User, path: string): Promise<string> => ((await user.stat(path)).mode & 0o7777).toString(8);
const aclOf = async (directory: string, name: string): Promise<string> =>
  (await shell(`getfacl -cnE ${name}`, directory)).replaceAll('\n', ' ');

test('a new inode gets its maker, the umask, and the group of a setgid directory', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  await root.mkdir(`${a}/team`);
  await root.chown(`${a}/team`, 0, 2009);
  await root.chmod(`${a}/team`, 0o2777);
  await alice.umask(0o027);
  for (const parent of [b, `${b}/team`]) {
    await alice.open(`${parent}/file`, 'w', 0o2777);
    await alice.mkdir(`${parent}/directory`);
    await alice.symlink('file', `${parent}/link`);
  }
  t.deepEqual((await shell("stat -c '%n %u:%g %a' file directory link team/*", a)).split('\n'), [
    'file 1001:2001 2750',
    'directory 1001:2001 750',
    'link 1001:2001 777',
    'team/directory 1001:2009 2750',
    'team/file 1001:2009 750',
    'team/link 1001:2009 777',
  ]);
  t.is(await outcome(alice.mknod(`${b}/device`, constants.S_IFCHR | 0o600, NULL_DEVICE)), 'EPERM');
});

test('a change of mode holds at once on another node, but not against an open descriptor', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  await root.mkdir(`${a}/d`);
  await root.put(`${a}/d/f`, 'text');
  await root.chown(`${a}/d/f`, 0, 2003);
  const fd = await alice.open(`${b}/d/f`, 'r');
  for (let round = 0; round < 5; round++) {
    for (const [path, open, shut] of [
      ['d/f', 0o640, 0o604],
      ['d', 0o711, 0o766],
    ] as const) {
      await root.chmod(`${a}/${path}`, shut);
      t.is(await outcome(alice.get(`${b}/d/f`)), 'EACCES');
      t.is(await alice.read(fd, 9, 0), 'text');
      await root.chmod(`${a}/${path}`, open);
      t.is(await alice.get(`${b}/d/f`), 'text');
    }
  }
  t.is(await outcome(alice.list(`${b}/d`)), 'EACCES');
});

test('in a sticky directory only owners remove and rename', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  const [alice, bob] = [await startUser(t, ALICE), await startUser(t, BOB)];
  await root.chmod(a, 0o1777);
  for (const name of ['one', 'two']) await alice.put(`${b}/${name}`, '');
  await bob.put(`${c}/own`, '');
  t.is(await outcome(bob.unlink(`${c}/one`)), 'EPERM');
  t.is(await outcome(bob.rename(`${c}/one`, `${c}/taken`)), 'EPERM');
  t.is(await outcome(bob.rename(`${c}/own`, `${c}/one`)), 'EPERM');
  await alice.unlink(`${c}/one`);
  await root.chown(a, BOB.uid, -1);
  await bob.unlink(`${c}/two`);
  t.deepEqual(await root.list(b), ['own']);
});

test("an owner's rights pass to the new owner at once on every node", async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const [alice, bob] = [await startUser(t, ALICE), await startUser(t, BOB)];
  const rights: Record<string, (user: User, path: string) => Promise<void>> = {
    chmod: (user, path) => user.chmod(path, 0o600),
    chgrp: (user, path) => user.chown(path, -1, user === alice ? ALICE.gid : BOB.gid),
    utimes: (user, path) => user.setTimes(path, 1n, 2n),
    unlink: (user, path) => user.unlink(path),
  };
  await root.chmod(b, 0o1777);
  for (const [right, use] of Object.entries(rights)) {
    for (const user of [alice, bob]) {
      const name = `${right}-${user.child.pid}`;
      await alice.put(`${b}/${name}`, '');
      await alice.stat(`${b}/${name}`);
      await alice.rename(`${b}/${name}`, `${b}/moved-${name}`);
      await root.chown(`${a}/moved-${name}`, BOB.uid, -1);
      t.is(await outcome(use(user, `${b}/moved-${name}`)), user === bob ? 'ok' : 'EPERM', right);
    }
  }
});

test('a descriptor gives a former owner no rights', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  await shell('touch model; setfacl -m u:1001:rwx model', a);
  const acl = await root.getXattr(`${a}/model`, ACCESS_ACL);
  const rights = [
    (fd: number) => alice.fchmod(fd, 0o4777),
    (fd: number) => alice.fchown(fd, ALICE.uid, 2003),
    (fd: number) => alice.fsetXattr(fd, ACCESS_ACL, acl),
  ];
  for (const [index, use] of rights.entries()) {
    const fd = await alice.open(`${b}/${index}`, 'w');
    await root.chown(`${a}/${index}`, 0, 0);
    t.is(await outcome(use(fd)), 'EPERM');
    t.like(await root.stat(`${a}/${index}`), { uid: 0, gid: 0, mode: constants.S_IFREG | 0o644 });
  }
});

test("capabilities stand in for an owner's rights", async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  await root.put(`${a}/f`, '');
  const withCapability = (name: string): string =>
    `setpriv --reuid 1001 --regid 2001 --clear-groups --inh-caps +${name} --ambient-caps +${name}`;
  await shell(`${withCapability('fowner')} chmod 600 f; ${withCapability('chown')} chown 7:8 f`, b);
  t.like(await root.stat(`${a}/f`), { uid: 7, gid: 8, mode: constants.S_IFREG | 0o600 });
});

test('changing a file clears setuid and setgid unless root does it, and capabilities always', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  const changes: Record<string, (user: User, path: string) => Promise<unknown>> = {
    write: async (user, path) => user.write(await user.open(path, 'r+'), 'x'),
    append: (user, path) => user.put(path, 'x', 'a'),
    truncate: async (user, path) => user.truncate(await user.open(path, 'r+'), 1),
    truncatingOpen: (user, path) => user.open(path, 'w'),
    reserve: async (user, path) => user.allocate(await user.open(path, 'r+'), Allocate.RESERVE, 0, 9000),
  };
  const cases: [user: User, gid: number, before: number, after: string][] = [
    [alice, 0, 0o6777, '777'],
    [root, 0, 0o6777, '6777'],
    // Setgid without group execution is kept only by members of the group.
    [alice, 2003, 0o2666, '2666'],
    [alice, 0, 0o2666, '666'],
  ];
  for (const [name, change] of Object.entries(changes)) {
    for (const [user, gid, before, after] of cases) {
      await root.put(`${a}/${name}`, 'text');
      await root.chown(`${a}/${name}`, 0, gid);
      await root.chmod(`${a}/${name}`, before);
      await change(user, `${b}/${name}`);
      for (const side of [b, a]) t.is(await modeOf(root, `${side}/${name}`), after, `${name} of ${before.toString(8)}`);
    }
    await root.setXattr(`${a}/${name}`, 'security.capability', CAPABILITY);
    await change(root, `${b}/${name}`);
    t.deepEqual(await root.listXattrs(`${a}/${name}`), [], name);
  }
});

test('chown clears the privileges of a file but not of a directory, and chmod drops a foreign setgid', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  await shell('touch f; mkdir d; chmod 6755 f d', a);
  await root.setXattr(`${a}/f`, 'security.capability', CAPABILITY);
  for (const name of ['f', 'd']) await root.chown(`${b}/${name}`, ALICE.uid, 2009);
  t.deepEqual([await modeOf(root, `${a}/f`), await modeOf(root, `${a}/d`)], ['755', '6755']);
  t.deepEqual(await root.listXattrs(`${a}/f`), []);
  await alice.chmod(`${a}/f`, 0o6700);
  t.is(await modeOf(root, `${b}/f`), '4700');
  t.is(await outcome(alice.chown(`${b}/f`, BOB.uid, -1)), 'EPERM');
  t.is(await outcome(alice.chown(`${b}/f`, -1, BOB.gid)), 'EPERM');
  t.is(await outcome(alice.chown(`${b}/f`, -1, 2003)), 'ok');
});

test('an ACL grants and denies on every node, and is linked to the mode', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  const alice = await startUser(t, ALICE);
  const mayWrite = (): Promise<string> => outcome(alice.put(`${b}/f`, 'x'));
  await shell('touch f; chmod 600 f', a);
  t.is(await mayWrite(), 'EACCES');
  await shell('setfacl -m u:1001:rw f', a);
  t.deepEqual([await mayWrite(), await modeOf(root, `${c}/f`)], ['ok', '660']);
  await root.chmod(`${c}/f`, 0o640);
  t.is(await mayWrite(), 'EACCES');
  t.is(await aclOf(a, 'f'), 'user::rw- user:1001:rw- group::--- mask::r-- other::---');
  await shell('setfacl --set u::rw,g::-,g:2003:rw,o::- f', c);
  t.is(await mayWrite(), 'ok');
  await shell('setfacl -b f', a);
  t.deepEqual([await mayWrite(), await root.listXattrs(`${b}/f`)], ['EACCES', []]);
  await t.throwsAsync(shell('setfacl -m u:1001:rw f', b, ALICE), { message: /not permitted/ });
});

test('a default ACL is inherited in place of the umask', async (t) => {
  const [a, b, c] = (await demo.workplace(t)).sides;
  await shell('setfacl -d --set u::rwx,u:1002:rwx,g::rx,o::- .', a);
  await shell('umask 077; mkdir d; touch d/f; mkfifo pipe', b, ALICE);
  const entries = ['user::rwx', 'user:1002:rwx', 'group::r-x', 'mask::rwx', 'other::---'];
  t.is(await aclOf(c, 'd'), [...entries, ...entries.map((entry) => `default:${entry}`)].join(' '));
  for (const name of ['d/f', 'pipe'])
    t.is(await aclOf(c, name), 'user::rw- user:1002:rwx group::r-x mask::rw- other::---');
  await shell('echo text > d/f', c, BOB);
  await shell('setfacl -k .', a);
  t.is(await shell('umask 077; touch plain; stat -c %a plain', b), '600');
});

test('each namespace of extended attributes has its own rules', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b] = sides;
  const alice = await startUser(t, ALICE);
  await root.put(`${a}/f`, '');
  await root.symlink('f', `${a}/link`);
  for (const name of ['user.k', 'trusted.k']) await root.setXattr(`${a}/f`, name, 'v');
  t.deepEqual(await alice.listXattrs(`${b}/f`), ['user.k']);
  t.is(await outcome(alice.getXattr(`${b}/f`, 'trusted.k')), 'ENODATA');
  t.is(await outcome(alice.setXattr(`${b}/f`, 'user.k', 'w')), 'EACCES');
  t.is(await outcome(root.setXattr(`${b}/link`, 'user.k', 'v')), 'EPERM');
  t.is(await outcome(root.setXattr(`${b}/f`, 'unknown.k', 'v')), 'ENOTSUP');
  t.is(await outcome(root.setXattr(`${b}/f`, 'user.', 'v')), 'EINVAL');
});
