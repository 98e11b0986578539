import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import ava from 'ava';
import { map, NEW_FILE, NOBODY, ROOT_INO, run, startDaemon, system } from './harness.js';

const test = ava.serial;
const { O_CREAT, O_DSYNC, O_RDWR, O_WRONLY } = fs.constants;

test('names, links and attributes survive the wire', async (t) => {
  const { path, call } = await startDaemon(t);
  fs.mkdirSync(path('d'));
  fs.writeFileSync(path('d/f'), 'text');
  fs.linkSync(path('d/f'), path('hard'));
  fs.renameSync(path('d/f'), path('g'));
  fs.chownSync(path('g'), 4_000_000_000, 7);
  fs.chmodSync(path('g'), 0o2751);
  fs.truncateSync(path('g'), 2);
  fs.utimesSync(path('g'), new Date(-86_400_000), new Date(5_000_000_000_500));
  t.like(fs.statSync(path('hard')), {
    uid: 4_000_000_000,
    gid: 7,
    mode: 0o102751,
    nlink: 2,
    size: 2,
    mtimeMs: 5_000_000_000_500,
  });
  t.is((await run(['stat', '-c', '%X', path('g')])).output, '-86400\n');

  const odd = Buffer.from([0xff, 0x0a, 0xfe]);
  const link = Buffer.concat([Buffer.from(path('d/')), odd]);
  fs.symlinkSync(odd, link);
  t.deepEqual(fs.readdirSync(path('d'), 'buffer'), [odd]);
  t.deepEqual(fs.readlinkSync(link, 'buffer'), odd);
  t.throws(() => fs.rmdirSync(path('d')), { code: 'ENOTEMPTY' });
  t.throws(() => fs.statSync(path('n'.repeat(256))), { code: 'ENAMETOOLONG' });

  await run(['mknod', path('null'), 'c', '1', '3']);
  t.is(fs.readFileSync(path('null'), 'utf8'), '');
  t.is(fs.statSync(path('.')).ino, ROOT_INO);
  t.like(fs.statfsSync(path('.')), { bsize: 4096, blocks: 2 ** 33, bavail: 2 ** 18, ffree: 900 });
  t.deepEqual(await call('logged'), []);
});

test('a long listing is complete and spares the lookups', async (t) => {
  const { path, call } = await startDaemon(t);
  const names = Array.from({ length: 400 }, (_, index) => `${index}`.padEnd(1 + (index % 255), 'x'));
  await Promise.all(names.map((name) => call('store', 'make', ROOT_INO, name, NEW_FILE)));
  t.deepEqual(fs.readdirSync(path('.')).sort(), names.sort());
  fs.statSync(path('0'));
  t.is(await call('calls', 'lookup'), 0);
});

test('the data of a waiting write is not overwritten by later requests', async (t) => {
  const { path, call } = await startDaemon(t);
  const [slow, quick] = [randomBytes(3_000_001), randomBytes(2_000_000)];
  await call('hold', 'write');
  const written = writeFile(path('slow'), slow);
  await call('untilHeld');
  fs.writeFileSync(path('quick'), quick);
  await call('resume');
  await written;
  t.true(fs.readFileSync(path('slow')).equals(slow));
  t.true(fs.readFileSync(path('quick')).equals(quick));
});

test('a synchronous write is synced once, cached or direct', async (t) => {
  const { path, call } = await startDaemon(t);
  for (const [index, access] of [O_WRONLY, O_RDWR].entries()) {
    fs.writeFileSync(path('f'), 'x', { flag: access | O_CREAT | O_DSYNC } as never);
    t.is(await call('calls', 'sync'), index + 1);
  }
});

test('an unnamed file can be allocated, searched and linked', async (t) => {
  const { path } = await startDaemon(t);
  const fd = fs.openSync(path('.'), 0o20000000 | fs.constants.O_DIRECTORY | O_RDWR);
  t.is(system.fallocate(fd, 0, 1000, 234), 0);
  t.is(system.lseek(fd, 5, 3), 5);
  t.is(system.lseek(fd, 5, 4), 1234);
  t.is(system.linkat(-100, `/proc/self/fd/${fd}`, -100, path('f'), 0x400), 0);
  fs.closeSync(fd);
  t.is(fs.statSync(path('f')).size, 1234);
});

test('extended attributes report their length and refuse a short buffer', async (t) => {
  const { mountPoint } = await startDaemon(t);
  const buffer = Buffer.alloc(7);
  t.is(system.setxattr(mountPoint, 'user.k', Buffer.from('a\0b'), 3, 0), 0);
  t.is(system.getxattr(mountPoint, 'user.k', null, 0), 3);
  t.is(system.getxattr(mountPoint, 'user.k', buffer, 2), -1);
  t.is(buffer.toString('latin1', 0, system.getxattr(mountPoint, 'user.k', buffer, 7)), 'a\0b');
  t.is(buffer.toString('latin1', 0, system.listxattr(mountPoint, buffer, 7)), 'user.k\0');
});

test('a write by another user clears setuid in the kernel too', async (t) => {
  const { path } = await startDaemon(t);
  fs.writeFileSync(path('f'), '');
  for (const script of ['echo x >> "$0"', ': > "$0"', 'fallocate -l 9 "$0"']) {
    fs.chmodSync(path('f'), 0o4777);
    t.is((await run(['sh', '-c', `${script}; stat -c %a "$0"`, path('f')], NOBODY)).output, '777\n', script);
  }
});

test('mapped pages of an appending handle are written in place', async (t) => {
  const { path } = await startDaemon(t);
  fs.writeFileSync(path('f'), 'old');
  const fd = fs.openSync(path('f'), 'r+');
  system.fcntl(fd, 4, BigInt(fs.constants.O_APPEND));
  const mapping = map(fd, 3);
  mapping.write('new');
  mapping.unmap();
  fs.closeSync(fd);
  t.is(fs.readFileSync(path('f'), 'utf8'), 'new');
});

test('a signal ends a lock wait, and closing frees the lock', async (t) => {
  const { path, call } = await startDaemon(t);
  const fd = fs.openSync(path('f'), 'w');
  t.is(system.flock(fd, 2), 0);
  const waiter = spawn('flock', [path('f'), 'true']);
  await call('untilCalls', 'setLock', 2);
  waiter.kill();
  t.deepEqual(await once(waiter, 'exit'), [null, 'SIGTERM']);
  const second = run(['flock', path('f'), 'true']);
  await call('untilCalls', 'setLock', 3);
  fs.closeSync(fd);
  t.is((await second).status, 0);
});

test('a POSIX lock is reported with its range, and goes with any descriptor', async (t) => {
  const { path } = await startDaemon(t);
  const [F_SETLK, F_OFD_GETLK, F_WRLCK, F_UNLCK] = [6, 36, 1n, 2n];
  const [holder, rival, spare] = [0, 1, 2].map(() => fs.openSync(path('f'), 'w'));
  const conflict = (): bigint[] => {
    const lock = new BigInt64Array([F_WRLCK, 0n, 0n, 0n]);
    system.fcntl(rival, F_OFD_GETLK, lock);
    return [...lock.subarray(0, 3)];
  };
  t.is(system.fcntl(holder, F_SETLK, new BigInt64Array([F_WRLCK, 2n ** 60n + 1n, 5n, 0n])), 0);
  t.deepEqual(conflict(), [F_WRLCK, 2n ** 60n + 1n, 5n]);
  fs.closeSync(spare);
  t.is(conflict()[0], F_UNLCK);
  fs.closeSync(holder);
  fs.closeSync(rival);
});

test('a create that loses the race opens the other file, unless it is exclusive', async (t) => {
  const { path, call } = await startDaemon(t);
  const race = async (name: string, flags: string): Promise<[number, number]> => {
    await call('hold', 'create');
    const opening = open(path(name), flags);
    await call('untilHeld');
    const { ino } = await call('store', 'make', ROOT_INO, name, NEW_FILE);
    const [file] = await Promise.all([opening, call('resume')]);
    const opened = await file.stat();
    await file.close();
    return [opened.ino, ino];
  };
  t.is(...(await race('f', 'w')));
  await t.throwsAsync(race('g', 'wx'), { code: 'EEXIST' });
});

test('a create that loses the race gets no more than the mode allows', async (t) => {
  const { path, call } = await startDaemon(t);
  for (const [mode, size] of [
    [0o644, 6],
    [0o666, 0],
  ] as const) {
    await call('hold', 'create');
    const truncating = run(['sh', '-c', ': > "$0"', path(`${mode}`)], NOBODY);
    await call('untilHeld');
    const { ino } = await call('store', 'make', ROOT_INO, `${mode}`, { ...NEW_FILE, mode: 0o100000 | mode });
    await call('store', 'overwrite', ino, 0, 'secret');
    await call('resume');
    t.is((await truncating).output.includes('Permission denied'), size > 0);
    t.is((await call('store', 'getAttributes', ino)).size, size);
  }
});

test('an unknown error is logged and becomes EIO', async (t) => {
  const { path, call } = await startDaemon(t);
  await call('breakOnce', 'make');
  t.throws(() => fs.mkdirSync(path('d')), { code: 'EIO' });
  t.regex((await call('logged')).join(), /MKDIR.*a bug/);
  t.notThrows(() => fs.mkdirSync(path('d')));
});
