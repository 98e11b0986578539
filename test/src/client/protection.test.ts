import { createFileset, linkFileset } from '../../../src/client/administration.js';
import { changeProtection, describeFile } from '../../../src/client/placement/file-attributes.js';
import { codeOf, scenario } from '../../sim/scenario.js';
import { copy, O_APPEND, O_RDONLY, O_TRUNC, O_WRONLY } from './copies.js';

const BYTES = Buffer.from('more');
const ACL = Buffer.from('0200000001000600ffffffff04000400ffffffff20000400ffffffff', 'hex');
const PUNCH = 0x03;
const EXCHANGE = 2;

/** The names of the attempts that succeed, in order. Any other must fail with EPERM. */
async function allowed(attempts): Promise<string> {
  const names = [];
  for (const [name, attempt] of Object.entries(attempts)) {
    const code = await codeOf(attempt);
    if (code !== 'EPERM') names.push(code ? `${name}=${code}` : name);
  }
  return names.join(' ');
}

const protect = async (cluster, paths, path, change) =>
  changeProtection(cluster.hosts[0].host.volume, await paths.resolve(path), change);
const inSeconds = (cluster, seconds: number) => ({
  seconds: Math.floor(cluster.hosts[0].host.context.runtime.clock.wallMs() / 1000) + seconds,
  nanos: 0,
});

for (const [flags, expected] of [
  [{ immutable: true }, 'read times link'],
  [{ immutable: true, appendOnly: true }, 'read times link'],
  [{ appendOnly: true }, 'read openToAppend append writeAtEnd copyToEnd reserve times link'],
]) {
  scenario(`a file that is ${Object.keys(flags)} binds another node's old descriptor`, {}, async (t, cluster, a, b) => {
    await b.write('other', 'other');
    await b.write('f', 'data');
    const [ino, old, { fs }] = [await b.resolve('f'), await b.open('f'), b];
    await fs.setXattr(ino, 'user.old', BYTES, 0, false);
    await protect(cluster, a, 'f', flags);
    const outcome = await allowed({
      read: () => b.open('f', O_RDONLY),
      openToWrite: () => b.open('f', O_WRONLY),
      openToTruncate: () => b.open('f', O_WRONLY | O_APPEND | O_TRUNC),
      openToAppend: () => b.open('f', O_WRONLY | O_APPEND),
      overwrite: () => fs.write(old, 3, BYTES, {}),
      append: () => fs.write(old, 0, BYTES, { append: true }),
      writeAtEnd: () => fs.write(old, 8, BYTES, {}),
      copyOver: async () => fs.copyRange(await b.open('other'), 0, old, 0, 5, {}),
      copyToEnd: async () => fs.copyRange(await b.open('other'), 0, old, 12, 5, {}),
      reserve: () => fs.allocate(old, 0, 8192, 1),
      punch: () => fs.allocate(old, 0, 1, PUNCH),
      truncate: () => fs.setAttributes(ino, { size: 1, handle: old }),
      chmod: () => fs.setAttributes(ino, { mode: 0o444 }),
      chown: () => fs.setAttributes(ino, { gid: 5 }),
      acl: () => fs.setXattr(ino, 'system.posix_acl_access', ACL, 0, false),
      setXattr: () => fs.setXattr(ino, 'user.new', BYTES, 0, false),
      removeXattr: () => fs.removeXattr(ino, 'user.old'),
      times: () => fs.setAttributes(ino, { atime: { seconds: 1, nanos: 0 }, mtime: 'now' }),
      link: () => fs.link(ino, fs.root, 'second'),
      rename: () => b.rename('f', 'g'),
      replace: () => b.rename('other', 'f'),
      exchange: () => b.rename('other', 'f', EXCHANGE),
      unlink: () => b.unlink('f'),
      unprivileged: () => fs.setProtection(ino, { immutable: false, appendOnly: false }, false),
    });
    t.is(outcome, expected);
    t.is(`${await a.read('f')}`, flags.immutable ? 'data' : 'datamoremoreother');
    await copy(a, 'f', 'copy');
    await cluster.sleep(1000);
    t.is((await b.stat('f')).atime.seconds, 1);
    await fs.setProtection(ino, { immutable: false, appendOnly: false }, true);
    await a.unlink('f');
  });
}

for (const [flags, expected] of [
  [{ immutable: true }, 'changeFile fillSubdirectory'],
  [{ appendOnly: true }, 'create mkdir changeFile fillSubdirectory'],
]) {
  scenario(`a directory that is ${Object.keys(flags)} keeps its entries`, {}, async (t, cluster, a, b) => {
    for (const name of ['d', 'd/sub']) await b.mkdir(name);
    for (const name of ['d/f', 'outside']) await b.write(name, 'data');
    await protect(cluster, a, 'd', flags);
    const outcome = await allowed({
      create: async () => b.fs.write(await b.open('d/new'), 0, BYTES, {}),
      mkdir: () => b.mkdir('d/newer'),
      link: async () => b.fs.link(await b.resolve('outside'), await b.resolve('d'), 'link'),
      moveIn: () => b.rename('outside', 'd/in'),
      moveOut: () => b.rename('d/f', 'out'),
      renameWithin: () => b.rename('d/f', 'd/g'),
      unlink: () => b.unlink('d/f'),
      rmdir: async () => b.fs.removeDirectory(await b.resolve('d'), 'sub'),
      rename: () => b.rename('d', 'e'),
      changeFile: () => b.write('d/f', 'other'),
      fillSubdirectory: () => b.write('d/sub/f', ''),
    });
    t.is(outcome, expected);
    for (const name of flags.appendOnly ? ['d/new', 'd/newer'] : []) {
      t.deepEqual(await a.fs.getProtection(await a.resolve(name)), { immutable: false, appendOnly: true });
    }
  });
}

for (const [iamMode, expected] of Object.entries({
  off: 'later earlier link moveDirectory clear',
  advisory: 'later earlier xattr deleteEarly deleteExpired',
  noncompliant: 'later earlier xattr deleteExpired',
  compliant: 'later xattr deleteExpired',
})) {
  scenario(`retention in ${iamMode} mode follows the manual's table`, {}, async (t, cluster, a, b) => {
    const { volume } = cluster.hosts[0].host;
    await createFileset(volume, { name: 'archive', attributes: { iamMode } });
    await linkFileset(volume, { name: 'archive', directory: a.fs.root, junction: 'archive' });
    await b.mkdir('archive/d');
    for (const name of ['f', 'early', 'expired', 'd/f']) {
      await b.write(`archive/${name}`, 'data');
      await protect(cluster, a, `archive/${name}`, { immutable: true, expiry: inSeconds(cluster, 10) });
    }
    const [ino, { fs }] = [await b.resolve('archive/f'), b];
    const outcome = await allowed({
      write: () => b.open('archive/f', O_WRONLY | O_APPEND),
      rename: () => b.rename('archive/f', 'archive/g'),
      chmod: () => fs.setAttributes(ino, { mode: 0o444 }),
      acl: () => fs.setXattr(ino, 'system.posix_acl_access', ACL, 0, false),
      later: () => fs.setAttributes(ino, { atime: inSeconds(cluster, 1000) }),
      earlier: () => fs.setAttributes(ino, { atime: 'now' }),
      xattr: () => fs.setXattr(ino, 'user.note', BYTES, 0, false),
      link: async () => fs.link(ino, await b.resolve('archive'), 'second'),
      moveDirectory: () => b.rename('archive/d', 'archive/e'),
      clear: () => protect(cluster, a, 'archive/f', { immutable: false }),
      deleteEarly: () => b.unlink('archive/early'),
      deleteExpired: () => cluster.sleep(11_000).then(() => b.unlink('archive/expired')),
    });
    t.is(outcome, expected);

    await b.write('archive/sealed', 'data');
    const [sealed, atime] = [await b.resolve('archive/sealed'), inSeconds(cluster, 1000)];
    await fs.setAttributes(sealed, { atime });
    await a.read('archive/sealed');
    await fs.setAttributes(sealed, { mode: 0o444 });
    const retains = iamMode !== 'off';
    t.like(await describeFile(volume, sealed), {
      immutable: retains,
      expirySeconds: retains ? atime.seconds : undefined,
    });
  });
}
