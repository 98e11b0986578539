import { addDisks } from '../../../src/maintenance/disks/add.js';
import { deleteDisks, replaceDisk } from '../../../src/maintenance/disks/remove.js';
import { cancelJob, listJobs, watchJob } from '../../../src/maintenance/jobs/jobs.js';
import { findFiles, findPaths } from '../../../src/maintenance/survey/survey.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { codeOf } from '../../sim/scenario.js';
import { BLOCK, onSite, stanza } from './site.js';

const THREE = ['1a', '2a', '3a'];
const remove = (site, disks, flags = {}) => deleteDisks(site.admin, { disks, ...flags });
const replace = (site, disk, fresh, flags = {}) =>
  replaceDisk(site.admin, { disk, replacement: stanza(fresh), ...flags });
const votersOf = async (site) => (await site.admin.groupState(10_000)).voters.sort();

async function refuses(t, site, command, message): Promise<void> {
  const { nsds, fileSystems } = site.config;
  await t.throwsAsync(command, { message });
  t.deepEqual([site.config.nsds, site.config.fileSystems], [nsds, fileSystems]);
}

function slowDown(site): void {
  for (const device of Object.values<{ latencyMs: number }>(site.devices)) device.latencyMs = 20;
}

onSite(
  'a replacement gets exactly the data of the old disk, and its member',
  { disks: THREE, spares: ['4a'] },
  async (t, site) => {
    await site.write('f', 60);
    const { '1a': moved, ...others } = await site.copiesByDisk();
    await site.admin.moveManager(1);
    await site.finish(replace(site, '1a', '4a'));
    t.deepEqual(await site.copiesByDisk(), { ...others, '4a': moved });
    t.like(site.disk('4a'), { status: 'ready', failureGroup: '1', fileSystem: 1 });
    t.like(site.disk('1a'), { status: 'ready', fileSystem: 0 });
    t.deepEqual(await votersOf(site), [2, 3, 4]);
    await addDisks(site.admin, { nsds: [stanza('1a', { failureGroup: '9' })], pools: [] });
    await site.write('g', 20);
    t.true((await site.copiesByDisk())['1a'] > 0);
  },
);

const SEEDS = Number(process.env.SHOAL_REMOVAL_SEEDS ?? 6);
for (let seed = 1; seed <= SEEDS; seed++) {
  const victim = ['the manager', 'a helper', "the disk's server"][seed % 3];
  const disks = ['1a', '1b', '2a', '2b', '3a', '4a'];
  onSite(`a removal under load outlives ${victim} (seed ${seed})`, { seed, disks, spares: ['4b'] }, async (t, site) => {
    await site.write('f', 100);
    slowDown(site);
    const stopWriter = site.startWriter();
    const old = seed % 4 < 2 ? '3a' : '1b';
    const started = await (seed % 2 ? remove(site, [old]) : replace(site, old, '4b', {}));
    await site.sleep(site.random() ** 2 * 2500);
    await site.until(() => site.manager());
    const host = [site.manager(), site.hosts[3], site.hosts[Number(old[0]) - 1]][seed % 3];
    host.kill();
    await site.sleep(site.random() * 15_000);
    await host.start();
    await site.finish(started);
    await stopWriter();
    t.is(site.disk(old).fileSystem, 0);
    await site.until(() => site.isWhole());
    await site.until(async () => `${await site.copyCounts()}` === '2');
    await site.sleep(2000);
  });
}

onSite(
  'a new manager goes on from the saved cursor, on the chosen nodes',
  { disks: [...THREE, '3b'] },
  async (t, site) => {
    await site.write('f', 300);
    slowDown(site);
    const helped = new Set();
    for (const { id, host } of site.hosts) {
      const { repairer } = host.volume.current;
      const repair = repairer.repair.bind(repairer);
      repairer.repair = (...words) => helped.add(id) && repair(...words);
    }
    const started = await remove(site, ['3b'], { nodes: [4] });
    let before = await watchJob(site.admin, started.job);
    while (before.cursor === '') before = await watchJob(site.admin, started.job);
    await site.admin.moveManager((site.manager().id % 3) + 1);
    const [after] = await listJobs(site.admin);
    t.true(after.state === 'running' && after.cursor >= before.cursor && after.percent > 0);
    await site.finish(started);
    t.deepEqual([...helped], [4]);
  },
);

onSite(
  'data that is written but not committed does not stay on a deleted disk',
  { disks: [...THREE, '3b'] },
  async (t, site) => {
    site.devices['1a'].mode = 'stalled';
    const { writes } = site.devices['3b'].counts;
    const data = patternBytes(7, 12 * BLOCK);
    await new Paths(site.hosts[1].fs).write('late', data);
    site.files.set('late', data);
    await site.until(() => site.devices['3b'].counts.writes > writes);
    const started = await remove(site, ['3b']);
    await site.sleep(1500);
    t.is(site.disk('3b').status, 'being-emptied');
    site.devices['1a'].mode = 'ok';
    await site.finish(started);
    await site.sleep(3000);
  },
);

onSite(
  'a disk whose node is gone for good is replaced from the other copies',
  { disks: THREE, spares: ['4a'] },
  async (t, site) => {
    await site.write('f', 30);
    site.hosts[2].kill();
    await site.write('while it dies', 10);
    await site.until(() => site.config.nodes[2].incarnation === 0);
    await site.finish(replace(site, '3a', '4a'));
    t.deepEqual(await site.copyCounts(), [2]);
    t.deepEqual(await votersOf(site), [1, 2, 4]);
  },
);

onSite('-p refuses to lose data, unless the loss is accepted', { disks: THREE, dataCopies: 1 }, async (t, site) => {
  await site.paths.mkdir('d');
  await site.write('d/f', 12);
  await site.paths.write('small', 'kept in the metadata', { sync: true });
  const lost = (await site.copiesByDisk())['2a'];
  await refuses(t, site, remove(site, ['2a'], { permanent: true }), /besides 2a, has all the data of "\/d\/f"/);
  await site.failDisk('2a');
  await refuses(t, site, remove(site, ['2a']), /"\/d\/f"/);
  await refuses(t, site, remove(site, ['2a'], { acceptLoss: true }), /give -p/);
  await site.finish(remove(site, ['2a'], { permanent: true, acceptLoss: true }));
  const handle = await site.paths.open('d/f');
  const codes = [];
  for (let block = 0; block < 12; block++)
    codes.push(await codeOf(() => site.paths.pread(handle, block * BLOCK, BLOCK)));
  site.paths.fs.release(handle);
  t.deepEqual(codes.filter(Boolean), Array(lost).fill('EIO'));
  const { files } = await findFiles(site.admin, { areas: [], flags: ['broken'] }, 10);
  t.deepEqual(await findPaths(site.admin, files), ['/d/f']);
  const problems = await site.problems();
  t.is(problems.filter((text) => /"\/d\/f".*lost with a deleted disk/.test(text)).length, lost);
  t.is(problems.length, lost);
  await site.paths.unlink('d/f');
  site.files.clear();
  await site.until(async () => (await site.extents()).length === 0);
});

onSite(
  'a damaged only copy keeps its disk, unless the loss is accepted',
  { disks: THREE, dataCopies: 1 },
  async (t, site) => {
    await site.write('f', 12);
    site.damage((await site.extents()).find(({ disks }) => disks[0] === '2a').copies[0]);
    t.like(await site.end(remove(site, ['2a'])), {
      state: 'failed',
      failure: '1 extents have no readable copy; mmfileid lists the files that are left',
    });
    t.is((await site.copiesByDisk())['2a'], 1);
    await site.finish(remove(site, ['2a'], { acceptLoss: true }));
    t.is((await site.extents()).filter(({ copies }) => copies.length === 0).length, 1);
    await site.write('f', 12);
  },
);

onSite('the good copy is not dropped in favour of a damaged one', { disks: ['1a', '2a'] }, async (t, site) => {
  await site.write('f', 4);
  for (const { copies } of await site.extents()) site.damage(copies.find(({ disk }) => disk === site.disk('1a').id));
  const started = await remove(site, ['2a'], { minimal: true });
  t.deepEqual(started.notes, ['pool system will have failure groups for only 1 of 2 copies']);
  await site.finish(started);
  t.deepEqual(await site.copiesByDisk(), { '1a': 4 });
});

onSite('two deletions at once keep a copy, and a third is refused', { disks: THREE }, async (t, site) => {
  await site.write('f', 60);
  slowDown(site);
  const from = (host, disk) => deleteDisks(site.hosts[host].host, { disks: [disk], minimal: true });
  const outcomes = await Promise.allSettled([from(0, '1a'), from(1, '2a'), from(2, '3a')]);
  t.deepEqual(outcomes.map(({ status }) => status).sort(), ['fulfilled', 'fulfilled', 'rejected']);
  for (const outcome of outcomes) if (outcome.status === 'fulfilled') await site.finish(outcome.value);
  t.deepEqual(Object.values(await site.copiesByDisk()), [60]);
});

onSite(
  'what cannot work is refused, and changes nothing',
  {
    disks: [
      '1a',
      stanza('2a', { usage: 'data-only' }),
      stanza('2b', { usage: 'data-only' }),
      stanza('3a', { pool: 'gold' }),
      stanza('1b', { pool: 'gold' }),
    ],
    spares: ['3b'],
    diskBytes: 16 << 20,
    strictness: 'always',
  },
  async (t, site) => {
    await refuses(t, site, remove(site, ['3b']), /fs0 has no disk 3b/);
    await refuses(t, site, remove(site, ['1a', '1b', '2a', '2b', '3a']), /no disk for data/);
    await refuses(t, site, remove(site, ['2a', '2b']), /-K always/);
    await refuses(t, site, remove(site, ['2a'], { minimal: true }), /-K always/);
    await refuses(t, site, replace(site, '2a', '2b'), /already belongs/);
    await refuses(
      t,
      site,
      replaceDisk(site.admin, { disk: '1a', replacement: stanza('3b', { usage: 'data-only' }) }),
      /no disk for metadata/,
    );
    await site.write('f', 4);
    await refuses(t, site, remove(site, ['1a', '2a', '2b']), /no other disk of pool system/);
    await site.finish(remove(site, ['1b', '3a']));
  },
);

onSite(
  'a deletion for which the rest has no room is refused',
  { disks: THREE, diskBytes: 16 << 20 },
  async (t, site) => {
    await site.write('f', 260);
    await refuses(t, site, remove(site, ['3a']), /holds 17 MiB of data, but would have room for 14 MiB/);
  },
);

onSite('a deletion that would cost the metadata its quorum is refused', { disks: THREE }, async (t, site) => {
  site.hosts[2].kill();
  await site.until(() => site.config.nodes[2].incarnation === 0);
  await refuses(t, site, remove(site, ['1a']), /no quorum while these are down: node3/);
  await site.hosts[2].start();
  await site.until(() => site.isWhole());
});

onSite('after a cancel, a removal can be run again or undone', { disks: THREE, spares: ['3b'] }, async (t, site) => {
  await site.write('f', 150);
  slowDown(site);
  const first = await replace(site, '3a', '3b');
  t.is((await replace(site, '3a', '3b')).job, first.job);
  t.is((await cancelJob(site.admin, first.job)).state, 'cancelled');
  await site.sleep(5000);
  t.deepEqual([site.disk('3a').status, site.disk('3b').status], ['replacing', 'replacement']);
  const second = await replace(site, '3a', '3b');
  await site.change('resume', '3a');
  t.like(await site.end(second), { state: 'cancelled', failure: 'the status of 3a was changed' });
  t.like(site.disk('3a'), { status: 'ready', fileSystem: 1 });
  const third = await remove(site, ['3a'], { permanent: true, acceptLoss: true });
  const fourth = await remove(site, ['3a'], { rebalance: true });
  t.regex((await site.end(third)).failure, /took over/);
  await site.finish(fourth);
  t.is(site.disk('3b').status, 'ready');
  t.deepEqual(
    Object.values<number>(await site.copiesByDisk()).map((count) => Math.abs(count - 100) <= 2),
    [true, true, true],
  );
});

onSite(
  'a release that is held up across a resume does not take new data with it',
  { disks: [...THREE, '3b'] },
  async (t, site) => {
    const { membership, member } = site.manager().host;
    const change = membership.change.bind(membership);
    const held = Promise.withResolvers<void>();
    let releases = 0;
    membership.change = (edit) => (++releases === 1 ? held.promise.then(() => change(edit)) : change(edit));
    const started = await remove(site, ['3b']);
    await site.until(() => releases === 1);
    t.is(member.manager.superblock().fenceVersion, site.config.version);
    await site.change('resume', '3b');
    await site.write('f', 12);
    t.true((await site.copiesByDisk())['3b'] > 0);
    await site.admin.membership.change((config) => {
      config.nsds.find(({ name }) => name === '3b').status = 'being-emptied';
    });
    await site.hosts.at(-1).node.spreadConfig();
    held.resolve();
    await site.finish(started);
    t.deepEqual(Object.keys(await site.copiesByDisk()).sort(), THREE);
  },
);

onSite('a job outlives a power cut of the whole cluster', { disks: THREE, spares: ['3b'] }, async (t, site) => {
  await site.write('f', 150);
  slowDown(site);
  const started = await replace(site, '3a', '3b');
  await site.until(async () => (await site.copiesByDisk())['3b'] > 20);
  for (const host of site.hosts) host.kill();
  for (const device of Object.values<{ powerCut(): void }>(site.devices)) device.powerCut();
  await Promise.all(site.hosts.map((host) => host.start()));
  t.is(site.disk('3a').status, 'replacing');
  await site.finish(started);
  t.deepEqual(Object.keys(await site.copiesByDisk()).sort(), ['1a', '2a', '3b']);
});

onSite('a suspension pauses a job, and lets none start', { disks: [...THREE, '3b'] }, async (t, site) => {
  const suspend = (suspension) =>
    site.admin.membership.change((config) => Object.assign(config.fileSystems[0], { suspension }));
  await site.write('f', 150);
  slowDown(site);
  const started = await remove(site, ['3b']);
  await suspend('writes');
  await site.sleep(2000);
  const copies = await site.copiesByDisk();
  await refuses(t, site, remove(site, ['3a']), /is suspended/);
  await refuses(t, site, site.change('empty', '3a'), /is suspended/);
  await site.sleep(20_000);
  t.deepEqual(await site.copiesByDisk(), copies);
  t.true(copies['3b'] > 0);
  await suspend('none');
  await site.finish(started);
});
