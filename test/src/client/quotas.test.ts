import {
  changeFileset,
  createSnapshot,
  deleteFileset,
  restoreSnapshot,
  unlinkFileset,
} from '../../../src/client/administration.js';
import { editQuotas, listQuotas } from '../../../src/client/quota-administration.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { accountKey, quotaKeys } from '../../../src/metadata/keys.js';
import { accountOf, WHOLE_FILE_SYSTEM } from '../../../src/metadata/quota.js';
import { callsOf, codeOf, scenario } from '../../sim/scenario.js';
import { BLOCK } from './layouts.js';
import {
  addFileset,
  createAllAs,
  createAs,
  fillAs,
  limit,
  PAGE,
  quotaOf,
  repeatUntil,
  setAttributes,
  setPolicy,
  volumeOf,
  writeAs,
} from './quota-steps.js';

const USER = 1501;
const sum = (counts) => counts.reduce((total, count) => total + count);
const pages = (count) => Buffer.alloc(count * PAGE, 1);

function withQuotas(title, body, options = {}) {
  scenario(title, options, async (t, cluster, ...all) => {
    await setAttributes(cluster);
    await body(t, cluster, ...all);
  });
}

withQuotas('nodes that write together get exactly the hard limit', async (t, cluster, ...all) => {
  await limit(cluster, 'user', USER, { hardBytes: 700 * PAGE });
  const counts = await Promise.all(all.map((paths, at) => fillAs(paths, `f${at}`, USER, () => cluster.sleep(1))));
  t.is(sum(counts), 700);
  t.true(counts.every((count) => count > 100));
  t.like(await quotaOf(cluster, 'user', USER), { bytes: { used: 700 * PAGE }, inodes: { used: 3 } });
});

withQuotas('nodes that create together get exactly the hard limit', async (t, cluster, ...all) => {
  await limit(cluster, 'group', USER, { hardInodes: 200 });
  await Promise.all(all.map((paths, at) => paths.mkdir(`${at}`)));
  t.is(sum(await Promise.all(all.map((paths, at) => createAllAs(paths, `${at}/`, USER)))), 200);
  const directory = { mode: 0o040777, umask: 0, uid: 7, gid: USER };
  t.is(await codeOf(() => all[0].fs.make(all[0].fs.root, 'd', directory)), 'EDQUOT');
  t.deepEqual(await all[1].list(''), ['0', '1', '2']);
});

withQuotas('the shares of an idle and of a dead node go to another', async (t, cluster, a, b, c) => {
  await limit(cluster, 'user', USER, { hardBytes: 300 * PAGE });
  await writeAs(b, 'idle', USER, 1);
  await writeAs(c, 'dead', USER, 1);
  await c.fs.syncDirectory(c.fs.root);
  await writeAs(c, 'lost', USER, 5);
  cluster.hosts[2].kill();
  t.is(await fillAs(a, 'f', USER), 298);
});

withQuotas("a former manager's shares are void before the new one grants any", async (t, cluster, a, b) => {
  await limit(cluster, 'user', USER, { hardBytes: 100 * PAGE });
  const handle = await createAs(b, 'early', USER);
  await b.fs.write(handle, 0, pages(1), {});
  await b.fs.sync(handle);
  await cluster.hosts[0].host.moveManager(0);
  // One request for all that is left, which needs no recall of its own.
  await writeAs(a, 'rest', USER, 99);
  t.is(await codeOf(() => b.fs.write(handle, PAGE, pages(1), {})), 'EDQUOT');
});

withQuotas('what one node frees, another can use at once', async (t, cluster, a, b) => {
  await limit(cluster, 'user', USER, { hardBytes: 100 * PAGE });
  await writeAs(a, 'deleted', USER, 30);
  await writeAs(a, 'cut', USER, 30);
  t.is(await fillAs(b, 'f', USER), 40);
  await a.unlink('deleted');
  t.is(await fillAs(b, 'g', USER), 30);
  await a.fs.setAttributes(await a.resolve('cut'), { size: 10 * PAGE });
  t.is(await fillAs(b, 'h', USER), 20);
});

withQuotas(
  "a deleted file that another node's kernel has just looked up is waited for, and an open one is not",
  async (t, cluster, a, b) => {
    const { volume } = cluster.hosts[1].host;
    const lookUpAndDelete = async (name) => {
      const ino = await b.resolve(name);
      const untilMs = cluster.scheduler.now + 2000;
      const mayOpen = (asked) => asked === ino && cluster.scheduler.now < untilMs;
      volume.kernel = { invalidate: () => {}, invalidateAll: async () => {}, mayOpen };
      await a.unlink(name);
    };
    await limit(cluster, 'user', USER, { hardBytes: 100 * PAGE });
    await writeAs(a, 'f', USER, 100);
    await lookUpAndDelete('f');
    t.is(await fillAs(a, 'g', USER), 100);
    await lookUpAndDelete('g');
    t.like(await quotaOf(cluster, 'user', USER), { bytes: { used: 0 } });
    await writeAs(a, 'open', USER, 100);
    await b.open('open');
    await a.unlink('open');
    t.is(await fillAs(a, 'h', USER), 0);
    const startedAt = cluster.scheduler.now;
    t.is(await fillAs(a, 'i', USER), 0);
    t.true(cluster.scheduler.now - startedAt < 100);
  },
);

withQuotas('a new limit counts what is not yet committed, and holds on every node', async (t, cluster, a, b) => {
  const handle = await createAs(b, 'open', USER);
  await b.fs.write(handle, 0, pages(50), {});
  await limit(cluster, 'user', USER, { hardBytes: 60 * PAGE });
  t.is(await fillAs(a, 'f', USER), 10);
  await limit(cluster, 'user', USER, { hardBytes: 10_000 * PAGE });
  await b.fs.write(handle, 50 * PAGE, pages(1), {});
  await limit(cluster, 'user', USER, { hardBytes: 61 * PAGE });
  t.is(await codeOf(() => b.fs.write(handle, 51 * PAGE, pages(1), {})), 'EDQUOT');
  await limit(cluster, 'user', USER, undefined);
  await b.fs.write(handle, 51 * PAGE, pages(100), {});
});

withQuotas('over quota, all works that adds nothing', async (t, cluster, a, b) => {
  const handle = await createAs(a, 'f', USER);
  await a.fs.write(handle, 0, pages(40).subarray(100), {});
  await a.fs.allocate(handle, 40 * PAGE, 8 * PAGE, 0);
  await limit(cluster, 'user', USER, { hardBytes: PAGE, hardInodes: 1 });
  // Enough small overwrites to need the compactor.
  for (let at = 0; at < 600; at++) await a.fs.write(handle, 3 * at, Buffer.from('x'), {});
  await a.fs.write(handle, 40 * PAGE - 100, pages(8), {});
  await a.fs.allocate(handle, 0, 48 * PAGE, 0);
  await a.fs.setAttributes(await a.resolve('f'), { size: 100 * PAGE, mode: 0o600, gid: 9 });
  await b.fs.link(await b.resolve('f'), b.fs.root, 'link');
  await b.rename('link', 'moved');
  t.is(await codeOf(() => a.fs.write(handle, 48 * PAGE - 1, Buffer.from('xy'), {})), 'EDQUOT');
  t.is(await codeOf(() => a.fs.allocate(handle, 48 * PAGE, 1, 0)), 'EDQUOT');
  await a.fs.allocate(handle, 0, 8 * PAGE, 3);
  await cluster.sleep(5000);
  t.like(await quotaOf(cluster, 'user', USER), { bytes: { used: 40 * PAGE } });
  a.fs.release(handle);
  for (const name of ['f', 'moved']) await b.unlink(name);
  t.like(await quotaOf(cluster, 'user', USER), { bytes: { used: 0 }, inodes: { used: 0 } });
});

withQuotas(
  'an allocation that cannot fit takes nothing, and one that can takes all',
  async (t, cluster, a) => {
    await limit(cluster, 'user', USER, { hardBytes: 1100 * BLOCK });
    const handle = await createAs(a, 'f', USER);
    t.is(await codeOf(() => a.fs.allocate(handle, 0, 1101 * BLOCK, 0)), 'EDQUOT');
    t.is((await a.stat('f')).allocatedBytes, 0);
    await a.fs.allocate(handle, 0, 1100 * BLOCK, 0);
    t.is(await fillAs(a, 'g', USER), 0);
  },
  { diskBytes: 128 << 20 },
);

withQuotas('writers of one file, each in its own range, share the limit', async (t, cluster, ...all) => {
  await limit(cluster, 'user', USER, { hardBytes: 400 * PAGE });
  all[0].fs.release(await createAs(all[0], 'f', USER));
  const fill = async (paths, at) => {
    const handle = await paths.open('f');
    return repeatUntil('EDQUOT', async (page) => {
      await paths.fs.write(handle, at * 1000 * BLOCK + page * PAGE, pages(1), {});
      await cluster.sleep(1);
    });
  };
  t.is(sum(await Promise.all(all.map(fill))), 400);
  t.is((await all[1].stat('f')).allocatedBytes, 400 * PAGE);
});

withQuotas('a copy that shares its data counts in full', async (t, cluster, a) => {
  await limit(cluster, 'user', USER, { hardBytes: 100 * PAGE });
  await writeAs(a, 'source', 0, 64);
  const copyTo = async (path) =>
    a.fs.copyRange(await a.open('source'), 0, await createAs(a, path, USER), 0, 64 * PAGE, {});
  t.is(await copyTo('first'), 64 * PAGE);
  t.is(await codeOf(() => copyTo('second')), 'EDQUOT');
  t.is(await fillAs(a, 'f', USER), 36);
});

withQuotas('a change of owner moves the usage, if the new owner has room', async (t, cluster, a, b) => {
  await limit(cluster, 'user', USER, { hardBytes: 50 * PAGE, hardInodes: 2 });
  await limit(cluster, 'group', 70, { hardBytes: 30 * PAGE });
  const chown = async (path, changes) => codeOf(async () => b.fs.setAttributes(await b.resolve(path), changes));
  await writeAs(a, 'f', 0, 30, 70);
  await writeAs(a, 'g', 0, 30);
  t.is(await chown('f', { uid: USER, gid: 70 }), undefined);
  t.is(await chown('g', { uid: USER, mode: 0o600 }), 'EDQUOT');
  t.is(await chown('g', { gid: 70 }), 'EDQUOT');
  t.like(await a.stat('g'), { uid: 0, gid: 0, mode: 0o100666 });
  t.is(await chown('f', { uid: 0 }), undefined);
  t.is(await chown('g', { uid: USER }), undefined);
  await writeAs(a, 'h', USER, 0);
  await a.write('empty', '');
  t.is(await chown('empty', { uid: USER }), 'EDQUOT');
});

withQuotas(
  'a soft limit holds once its grace period is over, until the usage is back under it',
  async (t, cluster, a, b) => {
    await setPolicy(cluster, 'user', { bytesGraceSeconds: 100 });
    await limit(cluster, 'user', USER, { softBytes: 10 * PAGE, hardBytes: 1000 * PAGE, softInodes: 1 });
    const handle = await createAs(a, 'f', USER);
    await a.fs.write(handle, 0, pages(10), {});
    await cluster.sleep(200_000);
    t.is((await quotaOf(cluster, 'user', USER)).bytes.graceLeftMs, undefined);
    await a.fs.write(handle, 10 * PAGE, pages(1), {});
    await cluster.sleep(99_000);
    await a.fs.write(handle, 11 * PAGE, pages(1), {});
    await cluster.sleep(2000);
    t.is(await codeOf(() => a.fs.write(handle, 12 * PAGE, pages(1), {})), 'EDQUOT');
    t.is(await fillAs(b, 'g', USER), 0);
    const { bytes, inodes } = await quotaOf(cluster, 'user', USER);
    t.deepEqual([bytes.graceLeftMs, Math.round(inodes.graceLeftMs / 86_400_000)], [0, 7]);
    await a.fs.setAttributes(await a.resolve('f'), { size: 10 * PAGE });
    t.is(await fillAs(b, 'h', USER), 990);
    t.true((await quotaOf(cluster, 'user', USER)).bytes.graceLeftMs > 90_000);
  },
);

withQuotas('without a grace period, a soft limit is a hard one', async (t, cluster, a) => {
  await setPolicy(cluster, 'user', { bytesGraceSeconds: 0 });
  await limit(cluster, 'user', USER, { softBytes: 10 * PAGE, hardBytes: 20 * PAGE });
  t.is(await fillAs(a, 'f', USER), 10);
});

withQuotas('a grace period runs on through a restart of every node', async (t, cluster, a) => {
  await setPolicy(cluster, 'user', { bytesGraceSeconds: 100 });
  await limit(cluster, 'user', USER, { softBytes: PAGE });
  await writeAs(a, 'f', USER, 2);
  await cluster.sleep(1000);
  for (const host of cluster.hosts) host.kill();
  await cluster.sleep(100_000);
  await Promise.all(cluster.hosts.map((host) => host.start()));
  t.like(await quotaOf(cluster, 'user', USER), { bytes: { soft: PAGE, graceLeftMs: 0 } });
});

withQuotas('defaults bind all who have no limits of their own, but not root', async (t, cluster, a, b) => {
  await limit(cluster, 'user', 2, { hardBytes: 8 * PAGE });
  await limit(cluster, 'user', 3, { hardBytes: 0 });
  await setPolicy(cluster, 'user', { defaults: { hardBytes: 5 * PAGE }, defaultsOn: true });
  t.deepEqual([await fillAs(a, 'one', 1), await fillAs(b, 'two', 2)], [5, 8]);
  await writeAs(a, 'three', 3, 20);
  await writeAs(a, 'root', 0, 20);
  const { rows } = await listQuotas(volumeOf(cluster), { kind: 'user' });
  t.deepEqual(
    rows.map(({ id, source }) => `${id} ${source}`),
    ['0 none', '1 file-system-default', '2 explicit', '3 explicit'],
  );
  await setPolicy(cluster, 'user', { defaultsOn: false });
  await writeAs(b, 'more', 1, 20);
});

withQuotas('usage is counted while limits are not enforced', async (t, cluster, a, b) => {
  await limit(cluster, 'user', USER, { hardBytes: 30 * PAGE });
  await limit(cluster, 'group', 70, { hardBytes: PAGE });
  await setPolicy(cluster, 'user', { enforced: false });
  await writeAs(a, 'f', USER, 40);
  t.is(await codeOf(() => writeAs(a, 'of the group', 5, 2, 70)), 'EDQUOT');
  await setPolicy(cluster, 'user', { enforced: true });
  t.is(await fillAs(b, 'g', USER), 0);
  await setAttributes(cluster, { quotas: false });
  await b.unlink('f');
  await writeAs(b, 'h', USER, 25, 70);
  await t.throwsAsync(quotaOf(cluster, 'user', USER), { message: /fs0 has no quotas/ });
  await setAttributes(cluster, { quotas: true });
  t.is(await fillAs(a, 'i', USER), 5);
});

withQuotas("a fileset's quota binds root too, shows in df, and goes with the fileset", async (t, cluster, a, b) => {
  const id = await addFileset(cluster, a, 'projects');
  await limit(cluster, 'fileset', id, { softBytes: 10 * PAGE, hardBytes: 20 * PAGE, hardInodes: 5 });
  await writeAs(a, 'projects/f', 0, 4);
  const df = async (path) => a.fs.usage(await a.resolve(path));
  t.deepEqual(await df('projects/f'), { totalBytes: 20 * PAGE, freeBytes: 16 * PAGE, totalInodes: 5, freeInodes: 3 });
  t.true((await df('')).totalBytes > 1 << 20);
  t.is(await fillAs(b, 'projects/g', 0), 16);
  t.is(await createAllAs(b, 'projects/h', 0), 2);
  await writeAs(b, 'outside', 0, 30);
  await setAttributes(cluster, { filesetDf: false });
  t.deepEqual(await df('projects'), await df(''));
  await unlinkFileset(volumeOf(cluster), { name: 'projects', force: true });
  await deleteFileset(volumeOf(cluster), { name: 'projects', force: true });
  await cluster.sleep(1000);
  t.deepEqual(await cluster.manager().host.member.replica.state.scan(quotaKeys.from, quotaKeys.to, 10), []);
});

withQuotas('a user has one quota over all filesets, or else one in each', async (t, cluster, a, b) => {
  const [one, two] = [await addFileset(cluster, a, 'one'), await addFileset(cluster, a, 'two')];
  await limit(cluster, 'user', USER, { hardBytes: 30 * PAGE });
  await t.throwsAsync(limit(cluster, 'user', USER, {}, one), { message: /--perfileset-quota/ });
  await writeAs(a, 'one/f', USER, 10);
  t.is(await fillAs(b, 'two/f', USER), 20);
  await setAttributes(cluster, { perFilesetQuotas: true });
  await t.throwsAsync(limit(cluster, 'user', USER, {}), { message: /name one, as in fs0:root/ });
  await limit(cluster, 'user', USER, { hardBytes: 15 * PAGE }, one);
  await setPolicy(cluster, 'user', { defaults: { hardBytes: 3 * PAGE }, defaultsOn: true });
  await setPolicy(cluster, 'user', { fileset: two, defaults: { hardBytes: 27 * PAGE }, defaultsOn: true });
  t.deepEqual([await fillAs(a, 'one/g', USER), await fillAs(a, 'two/g', USER), await fillAs(a, 'g', USER)], [5, 7, 3]);
});

scenario("an inode space's limit covers its dependent filesets, without quotas", {}, async (t, cluster, a, b, c) => {
  await addFileset(cluster, a, 'top', { maxInodes: 100 });
  await writeAs(b, 'top/first', 0, 0);
  await addFileset(cluster, a, 'below', { space: 'top' }, 'top');
  t.is(sum(await Promise.all([createAllAs(a, 'top/', 0, 'ENOSPC'), createAllAs(c, 'top/below/', 0, 'ENOSPC')])), 97);
  await writeAs(b, 'outside', 0, 0);
  await b.fs.setAttributes(await b.resolve('top/first'), { uid: USER });
  await b.unlink('top/first');
  t.is(await createAllAs(c, 'top/again', 0, 'ENOSPC'), 1);
  await changeFileset(volumeOf(cluster), { name: 'top', attributes: { maxInodes: 110 } });
  t.is(await createAllAs(b, 'top/more', 0, 'ENOSPC'), 10);
});

withQuotas('a restore may pass the limit, and no share outlives it', async (t, cluster, a, b) => {
  await writeAs(a, 'large', USER, 500);
  await createSnapshot(volumeOf(cluster), { name: 'before' });
  await a.unlink('large');
  await limit(cluster, 'user', USER, { hardBytes: 400 * PAGE });
  await writeAs(b, 'small', USER, 1);
  await restoreSnapshot(volumeOf(cluster), { name: 'before' });
  t.is(await fillAs(b, 'f', USER), 0);
  t.like(await quotaOf(cluster, 'user', USER), { bytes: { used: 500 * PAGE } });
});

withQuotas('owners without limits never ask, and those under a distant one rarely', async (t, cluster, a) => {
  await limit(cluster, 'user', USER, { hardBytes: 2 ** 40, hardInodes: 1_000_000 });
  await a.write('the first write of a session fetches the rules', '');
  const requests = async (uid) => {
    const calls = await callsOf(cluster.hosts[0], async () => {
      for (let count = 0; count < 300; count++) await writeAs(a, `${uid}-${count}`, uid, 2);
    });
    return calls.filter((name) => name.startsWith('quotas.')).length;
  };
  t.deepEqual([await requests(7), await requests(USER)], [0, 2]);
});

withQuotas('edits with a mistake change nothing', async (t, cluster) => {
  const good = { kind: 'user', id: USER, changes: { softInodes: 10 } };
  const refused = (bad, message) => t.throwsAsync(editQuotas(volumeOf(cluster), { limits: [good, bad] }), { message });
  await refused(
    { ...good, where: 'f:3', changes: { hardInodes: 9 } },
    /^f:3: the hard file limit \(9\) must not be less/,
  );
  await refused({ ...good, kind: 'group', id: 0 }, /group root cannot have limits/);
  await refused({ ...good, kind: 'fileset', id: 9 }, /no fileset with id 9/);
  t.like(await quotaOf(cluster, 'user', USER), { source: 'none' });
});

withQuotas('a long listing comes in pages, with each owner once', async (t, cluster, a) => {
  const limits = Array.from({ length: 10_050 }, (_, at) => ({
    kind: 'user',
    id: 2 * at + 2,
    changes: { hardInodes: 9 },
  }));
  await editQuotas(volumeOf(cluster), { limits });
  for (const uid of [1, 2, 20_001, 30_001]) await writeAs(a, `${uid}`, uid, 0);
  const first = await listQuotas(volumeOf(cluster), { kind: 'user' });
  const second = await listQuotas(volumeOf(cluster), { kind: 'user', after: first.next });
  const expected = [0, 1, 20_001, 30_001, ...limits.map(({ id }) => id)].sort((x, y) => x - y);
  t.deepEqual([[...first.rows, ...second.rows].map(({ id }) => id).join(), second.next], [expected.join(), undefined]);
});

withQuotas(
  'a recount corrects usage that was recorded too low, and ends the shares granted on it',
  async (t, cluster, a) => {
    await limit(cluster, 'user', USER, { hardBytes: 200 * PAGE });
    await writeAs(a, 'f', USER, 200);
    await quotaOf(cluster, 'user', USER);
    const { manager } = cluster.manager().host.member;
    const usage = { key: accountKey(accountOf('u', WHOLE_FILE_SYSTEM, USER)), addedBytes: -150 * PAGE, addedInodes: 0 };
    await manager.propose({ correction: { anomalies: manager.superblock().anomalies, usage } });
    await writeAs(a, 'g', USER, 1);
    const { problems } = await checkFileSystem(cluster.hosts[0].host, { repair: true, usageOnly: true });
    t.like(problems, [{ repaired: true }]);
    t.regex(problems[0].text, /^the usage of user 1501 is recorded as/);
    t.is(await fillAs(a, 'h', USER), 0);
  },
);
