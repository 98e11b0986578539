import * as fs from 'node:fs';
import { mkdir, open, stat } from 'node:fs/promises';
import ava, { type ExecutionContext } from 'ava';
import {
  type Daemon,
  map,
  NEW_FILE,
  NOBODY,
  ROOT_INO,
  run,
  startDaemon,
  system,
  untilThreadIsStuck,
} from './harness.js';

const test = ava.serial;

/** A mount with the file `f`, of which the kernel knows nothing yet. */
async function withFile(t: ExecutionContext, text: string): Promise<Daemon & { ino: number }> {
  const daemon = await startDaemon(t);
  const { ino } = await daemon.call('store', 'make', ROOT_INO, 'f', NEW_FILE);
  await daemon.call('store', 'overwrite', ino, 0, text);
  return { ...daemon, ino };
}

function openUntilEnd(t: ExecutionContext, path: string, flags: string): number {
  const fd = fs.openSync(path, flags);
  t.teardown(() => fs.closeSync(fd));
  return fd;
}

function readAt(fd: number, offset: number, length: number): string {
  const buffer = Buffer.alloc(length);
  return buffer.toString('utf8', 0, fs.readSync(fd, buffer, 0, length, offset));
}

test('attributes are cached until they are invalidated', async (t) => {
  const { path, call, ino } = await withFile(t, '');
  const fd = openUntilEnd(t, path('f'), 'r');
  await call('store', 'setAttributes', ino, { uid: 5 });
  t.is(fs.fstatSync(fd).uid, 0);
  await call('invalidate', ino);
  t.is(fs.fstatSync(fd).uid, 5);
});

test('present and absent names are cached until they are invalidated', async (t) => {
  const { path, call } = await withFile(t, '');
  const seen = (): boolean[] => ['f', 'g'].map((name) => fs.existsSync(path(name)));
  seen();
  await call('store', 'rename', ROOT_INO, 'f', ROOT_INO, 'g');
  t.deepEqual(seen(), [true, false]);
  await call('invalidate', ROOT_INO);
  t.deepEqual(seen(), [false, true]);
});

test('a cached name is followed through a local rename', async (t) => {
  const { path, call } = await withFile(t, '');
  const { ino } = await call('store', 'make', ROOT_INO, 'd', { ...NEW_FILE, mode: 0o40755 });
  fs.renameSync(path('f'), path('d/g'));
  await call('store', 'unlink', ino, 'g');
  await call('invalidate', ino);
  t.false(fs.existsSync(path('d/g')));
});

test('invalidating a directory leaves a working directory in it usable', async (t) => {
  const { path, call } = await startDaemon(t);
  fs.mkdirSync(path('d'));
  const fd = openUntilEnd(t, path('d'), 'r');
  await call('invalidate', ROOT_INO);
  fs.statSync(path('.'));
  t.is(fs.readlinkSync(`/proc/self/fd/${fd}`), path('d'));
});

test('a directory is revoked while a request holds its lock, and no stale name is used', async (t) => {
  const daemon = await withFile(t, '');
  const { path, call } = daemon;
  fs.statSync(path('f'));
  await call('hold', 'make');
  const making = mkdir(path('d'));
  await call('untilHeld');
  await call('invalidate', ROOT_INO);
  await call('store', 'unlink', ROOT_INO, 'f');
  await untilThreadIsStuck(daemon);
  const lookups = await call('calls', 'lookup');
  const walking = t.throwsAsync(stat(path('f')), { code: 'ENOENT' });
  // The notification is still blocked, so this is the gate opening because the time-out has lapsed.
  await call('untilCalls', 'lookup', lookups + 1);
  await call('resume');
  await Promise.all([making, walking]);
});

test('pages outlive a close, but not an invalidation', async (t) => {
  const { path, call, ino } = await withFile(t, 'old');
  fs.readFileSync(path('f'));
  await call('store', 'overwrite', ino, 0, 'new');
  t.is(fs.readFileSync(path('f'), 'utf8'), 'old');
  await call('invalidate', ino, false);
  t.is(fs.readFileSync(path('f'), 'utf8'), 'new');
  const reads = await call('calls', 'read');
  fs.readFileSync(path('f'));
  t.is(await call('calls', 'read'), reads);
});

for (const contended of [false, true]) {
  test(`an open and mapped file follows changes, opened ${contended ? '' : 'un'}contended`, async (t) => {
    const { path, call, ino } = await withFile(t, '000');
    await call('invalidate', ino, contended);
    const fd = openUntilEnd(t, path('f'), 'r+');
    const mapping = map(fd, 3);
    t.teardown(mapping.unmap);
    for (let round = 100; round < 150; round++) {
      await call('invalidate', ino);
      await call('store', 'overwrite', ino, 0, `${round}`.repeat(round));
      t.is(mapping.read(), `${round}`);
      t.is(readAt(fd, 0, 4096), `${round}`.repeat(round));
    }
    await call('invalidate', ino);
    await call('store', 'setAttributes', ino, { size: 2 });
    t.is(readAt(fd, 0, 4096), '14');
    t.deepEqual(await call('logged'), []);
  });
}

test('a contended file can be executed', async (t) => {
  const { path, call } = await startDaemon(t);
  fs.copyFileSync('/bin/sh', path('sh'));
  await call('invalidate', fs.statSync(path('sh')).ino);
  t.deepEqual(await run([path('sh'), '-c', 'echo ran']), { status: 0, output: 'ran\n' });
});

test('a file is revoked while a read holds a page, and no stale page is used', async (t) => {
  const lastPage = 16 << 20;
  const daemon = await withFile(t, 'first');
  const { path, call, ino } = daemon;
  await call('store', 'overwrite', ino, lastPage, 'old');
  const file = await open(path('f'));
  t.teardown(() => file.close());
  readAt(file.fd, lastPage, 3);
  await call('hold', 'read');
  const blocked = file.read(Buffer.alloc(5), 0, 5, 0);
  await call('untilHeld');
  await call('invalidate', ino);
  await call('store', 'overwrite', ino, lastPage, 'new');
  await untilThreadIsStuck(daemon);
  const later = file.read(Buffer.alloc(3), 0, 3, lastPage);
  await stat(path('.'));
  await call('resume');
  t.is(`${(await later).buffer}`, 'new');
  t.is(`${(await blocked).buffer}`, 'first');
});

test('a revoke does not wait for the write of a dirty mapped page', async (t) => {
  const { path, call, ino } = await withFile(t, 'old');
  const fd = openUntilEnd(t, path('f'), 'r+');
  const mapping = map(fd, 3);
  t.teardown(mapping.unmap);
  mapping.write('new');
  await call('hold', 'write');
  await call('invalidate', ino);
  t.is(await call('calls', 'write'), 1);
  await call('resume');
  t.is(readAt(fd, 0, 3), 'new');
});

test('a read sees growth although an invalidation overtook its GETATTR', async (t) => {
  const { path, call, ino } = await withFile(t, 'old');
  const file = await open(path('f'));
  t.teardown(() => file.close());
  readAt(file.fd, 0, 3);
  await call('invalidate', ino);
  await call('store', 'overwrite', ino, 3, ' and new');
  // With an ACL in the kernel, the next invalidation cannot be skipped.
  system.getxattr(`/proc/self/fd/${file.fd}`, 'system.posix_acl_access', null, 0);
  await call('hold', 'getAttributes');
  const reading = file.read(Buffer.alloc(100), 0, 100, 0);
  await call('untilHeld');
  await call('invalidate', ino);
  await call('resume');
  const { buffer, bytesRead } = await reading;
  t.is(buffer.toString('utf8', 0, bytesRead), 'old and new');
});

test('an append that lands elsewhere reaches other handles', async (t) => {
  const { path, call, ino } = await withFile(t, 'a');
  const reader = openUntilEnd(t, path('f'), 'r');
  const appender = openUntilEnd(t, path('f'), 'a');
  const cachedAppender = openUntilEnd(t, path('f'), 'r+');
  system.fcntl(cachedAppender, 4, BigInt(fs.constants.O_APPEND));
  let expected = 'a';
  for (const fd of [appender, cachedAppender]) {
    t.is(readAt(reader, 0, 99), expected);
    await call('store', 'overwrite', ino, expected.length, 'bb');
    fs.writeSync(fd, 'c');
    expected += 'bbc';
    t.is(readAt(reader, 0, 99), expected);
  }
});

test('losing all tokens drops ACLs and pages', async (t) => {
  const { path, call, ino } = await withFile(t, 'old');
  const fd = openUntilEnd(t, path('f'), 'r');
  t.is((await run(['cat', path('f')], NOBODY)).output, 'old');
  // Version 2: user::rw-, user:65534:---, group::r--, mask::r--, other::r--
  const acl = '02000000 01000600ffffffff 02000000feff0000 04000400ffffffff 10000400ffffffff 20000400ffffffff';
  await call('store', 'setXattr', ino, 'system.posix_acl_access', Buffer.from(acl.replaceAll(' ', ''), 'hex'));
  await call('store', 'overwrite', ino, 0, 'new');
  await call('invalidateAll');
  t.regex((await run(['cat', path('f')], NOBODY)).output, /Permission denied/);
  t.is(readAt(fd, 0, 3), 'new');
});

test('an inode may be opened from its lookup until the kernel forgets it', async (t) => {
  const { path, call, ino } = await withFile(t, '');
  t.false(await call('mayOpen', ino));
  fs.statSync(path('f'));
  t.true(await call('mayOpen', ino));
  fs.unlinkSync(path('f'));
  await call('untilCalls', 'forget', 1);
  t.false(await call('mayOpen', ino));
});
