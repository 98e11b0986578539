import { setPlacement } from '../../../src/client/operations/placement.js';
import { addDisks } from '../../../src/maintenance/disks/add.js';
import { changeDisks } from '../../../src/maintenance/disks/change.js';
import { deleteDisks } from '../../../src/maintenance/disks/remove.js';
import { restripe, scrub } from '../../../src/maintenance/disks/restripe.js';
import { listJobs } from '../../../src/maintenance/jobs/jobs.js';
import { findFiles } from '../../../src/maintenance/survey/survey.js';
import { blockKey } from '../../../src/metadata/keys.js';
import { BlockRecord } from '../../../src/metadata/records.generated.js';
import { BLOCK, onSite, stanza } from './site.js';

const THREE = ['1a', '2a', '3a'];
const KEEP_SIZE = 1;
const run = (site, mode, options = {}) => site.finish(restripe(site.admin, { mode, ...options }));
const add = (site, ...names) => addDisks(site.admin, { nsds: names.map((name) => stanza(name)), pools: [] });
const edit = (site, fields) => site.admin.membership.change((config) => Object.assign(config.fileSystems[0], fields));
const flagsOf = async (site) => {
  const query = { areas: [], flags: ['exposed', 'ill-placed', 'ill-replicated'] as never };
  return (await findFiles(site.admin, query, 10)).files.map(({ flags }) => flags.sort().join(' '));
};

async function setAttributes(site, name, change): Promise<void> {
  const ino = await site.paths.resolve(name);
  await site.admin.volume.call(({ ops }) => ops.run(() => setPlacement(ops, ino, change)));
  await site.admin.volume.commit();
}

/** Counts the manager's scans of extent records. */
function countScans(site): { count: number } {
  const scans = { count: 0 };
  const { state } = site.manager().host.member.replica;
  const scan = state.scan.bind(state);
  state.scan = (from, ...rest) => {
    if (from.startsWith('x')) scans.count++;
    return scan(from, ...rest);
  };
  return scans;
}

onSite(
  'rebalancing evens the disks out, and then moves nothing',
  { disks: THREE, spares: ['3b', '4a'] },
  async (t, site) => {
    await site.write('f', 150);
    await add(site, '3b', '4a');
    const { changed } = await run(site, 'balance');
    const counts = Object.values<number>(await site.copiesByDisk());
    t.true(counts.length === 5 && Math.max(...counts) - Math.min(...counts) <= 2, `${counts}`);
    t.true(changed >= 118 && changed < 140, `${changed}`);
    t.is((await run(site, 'balance')).changed, 0);
  },
);

onSite(
  'rebalancing ends under a writer, and keeps failure groups apart',
  { disks: ['1a', '2a'], spares: ['2b'] },
  async (t, site) => {
    await site.write('f', 80);
    await add(site, '2b');
    const stopWriter = site.startWriter();
    await run(site, 'balance');
    await stopWriter();
    const counts = await site.copiesByDisk();
    t.true(counts['2b'] > 30 && counts['1a'] === counts['2a'] + counts['2b']);
  },
);

onSite('-m moves only what is at risk, and -r empties disks', { disks: [...THREE, '4a'] }, async (t, site) => {
  await site.write('f', 40);
  const [{ disks }] = await site.extents();
  const atRisk = (await site.extents()).filter((extent) => `${extent.disks}` === `${disks}`).length;
  await site.change('suspend', disks[0]);
  await site.change('empty', disks[1]);
  t.deepEqual(await flagsOf(site), ['exposed ill-replicated']);
  t.is((await run(site, 'migrate')).changed, atRisk);
  await run(site, 'replicate');
  t.deepEqual(Object.values(await site.copiesByDisk()), [40, 40]);
  t.deepEqual(
    disks.map((name) => site.disk(name).status),
    ['suspended', 'emptied'],
  );
  t.deepEqual(await flagsOf(site), []);
  await changeDisks(site.admin, { action: 'resume' });
  t.deepEqual(
    disks.map((name) => site.disk(name).status),
    ['ready', 'ready'],
  );
});

onSite('-r keeps a copy on a suspended disk that nothing can replace', { disks: ['1a', '2a'] }, async (t, site) => {
  await site.write('f', 5);
  t.deepEqual(await site.change('suspend', '2a'), ['new data in pool system has failure groups for 1 of 2 copies']);
  t.deepEqual((await run(site, 'replicate')).notes, ['2a keeps the copies that no other failure group can take']);
  t.deepEqual(await site.copyCounts(), [2]);
  await site.change('suspend', '1a');
  t.is((await site.end(restripe(site.admin, { mode: 'migrate' }))).state, 'failed');
});

const GOLD = ['1b', '2b', '3b'].map((name) => stanza(name, { pool: 'gold' }));
onSite('-p, -r and -R follow the pool and copies of each file', { disks: [...THREE, ...GOLD] }, async (t, site) => {
  const shapes = async () => (await site.extents()).map(({ disks }) => disks.map((name) => name[1]).join(''));
  await site.write('f', 2);
  await site.write('g', 1);
  const handle = await site.paths.open('f');
  await site.paths.fs.allocate(handle, 2 * BLOCK, BLOCK, KEEP_SIZE);
  site.paths.fs.release(handle);
  const reservationOf = async () => {
    const key = blockKey(await site.paths.resolve('f'), 2);
    return BlockRecord.decode(site.manager().host.member.replica.state.get(key)).reservedIn;
  };
  await setAttributes(site, 'f', { pool: site.config.fileSystems[0].pools[1].id, copies: 3 });
  t.deepEqual(await flagsOf(site), ['ill-placed ill-replicated']);
  t.is((await run(site, 'place', { pool: 'system' })).changed, 0);
  await run(site, 'place');
  t.deepEqual(await shapes(), ['bb', 'bb', 'aa']);
  await run(site, 'replicate', { pool: 'gold' });
  t.deepEqual(await shapes(), ['bbb', 'bbb', 'aa']);
  t.deepEqual(await reservationOf(), { pool: 65537, copies: 3 });
  await edit(site, { dataCopies: 1 });
  await run(site, 'default-copies');
  t.deepEqual(await shapes(), ['b', 'b', 'a']);
  t.deepEqual(await flagsOf(site), []);
  await t.throwsAsync(restripe(site.admin, { mode: 'place', pool: 'tin' }), { message: 'fs0 has no pool tin' });
});

onSite(
  'after a change of usage or failure group, -r puts the copies right',
  { disks: [...THREE, '4a'] },
  async (t, site) => {
    await site.write('f', 24);
    const notes = await site.change(
      'change',
      stanza('1a', { usage: 'metadata-only' }),
      stanza('4a', { failureGroup: '3' }),
    );
    t.deepEqual(notes, ['the data stays where it is until you run mmrestripefs fs0 -r']);
    t.deepEqual(await site.wrongFiles(), []);
    await run(site, 'replicate');
    t.like(await site.copiesByDisk(), { '1a': undefined, '2a': 24 });
    await t.throwsAsync(site.change('change', stanza('2a', { pool: 'gold' })), { message: /cannot change its pool/ });
  },
);

onSite(
  'a stop never takes the last reachable copy, even with another at once',
  { disks: ['1a', '2a'] },
  async (t, site) => {
    await site.write('f', 4);
    const stop = (host, name) => changeDisks(site.hosts[host].host, { action: 'stop', disks: [stanza(name)] });
    const outcomes = await Promise.allSettled([stop(0, '1a'), stop(1, '2a')]);
    t.deepEqual(outcomes.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
    await t.throwsAsync(site.change('stop', '1a', '2a'), { message: /has all the data of "\/f"/ });
    await site.write('g', 4);
    t.deepEqual(await site.copyCounts(), [1, 2]);
    await changeDisks(site.admin, { action: 'start' });
    await site.until(async () => `${await site.copyCounts()}` === '2');
  },
);

onSite('a scrub repairs bad copies, and says what it cannot', { disks: THREE }, async (t, site) => {
  await site.write('f', 10);
  const [first, second] = await site.extents();
  site.damage(first.copies[1]);
  t.deepEqual((await site.finish(scrub(site.admin, {}))).notes, ['10 extents checked, 1 repaired']);
  t.deepEqual(await site.problems(), []);
  for (const copy of second.copies) site.damage(copy);
  t.regex((await site.end(scrub(site.admin, {}))).failure, /1 extents have no readable copy/);
  await site.write('f', 10);
});

onSite(
  'scrubs come by the schedule, and old jobs are forgotten',
  { disks: THREE, settings: { scrubIntervalMs: 20_000 } },
  async (t, site) => {
    await site.write('f', 3);
    site.damage((await site.extents())[0].copies[0]);
    await site.sleep(15_000);
    t.deepEqual(await listJobs(site.admin), []);
    await site.sleep(15_000);
    t.like(await listJobs(site.admin), [{ state: 'done', changed: 1, spec: { title: 'scheduled scrub' } }, undefined]);
    for (let count = 0; count < 40; count++) await run(site, 'place');
    await site.admin.moveManager(0);
    const jobs = await listJobs(site.admin);
    t.true(jobs.length === 33 && jobs.some(({ spec }) => spec.scrub));
  },
);

onSite('a job keeps to the limit of its QoS class, and to no other', { disks: THREE }, async (t, site) => {
  await site.write('f', 50);
  await edit(site, { qosEnabled: true, qosLimits: [{ pool: 'system', qosClass: 'maintenance', iops: 10 }] });
  const secondsOf = ({ startedMs, endedMs }) => (endedMs - startedMs) / 1000;
  t.true(secondsOf(await site.finish(scrub(site.admin, {}))) > 7);
  t.true(secondsOf(await site.finish(scrub(site.admin, { qosClass: 'other' }))) < 1);
});

onSite(
  'a new failure group gets its copies at once, and the scans end',
  { disks: ['1a'], spares: ['2a'], dataCopies: 3 },
  async (t, site) => {
    await site.write('f', 20);
    const scans = countScans(site);
    await site.sleep(20_000);
    t.is(scans.count, 0);
    await add(site, '2a');
    await site.sleep(5000);
    const { count } = scans;
    await site.sleep(70_000);
    t.is(scans.count, count);
    t.deepEqual(await site.copiesByDisk(), { '1a': 20, '2a': 20 });
  },
);

onSite(
  'the copies on an absent disk stay while nothing can replace them',
  { disks: THREE, dataCopies: 3, settings: { rebuildDelayMs: 1000 } },
  async (t, site) => {
    await site.write('f', 5);
    await site.change('stop', '3a');
    await site.sleep(10_000);
    t.deepEqual(await site.copyCounts(), [3]);
    await site.change('start', '3a');
  },
);

onSite(
  'two copies in one failure group stay until another group takes one',
  { disks: ['1a', '2a'] },
  async (t, site) => {
    await site.write('f', 4);
    await site.change('change', stanza('2a', { failureGroup: '1' }));
    await site.finish(scrub(site.admin, {}));
    t.deepEqual(await site.copyCounts(), [2]);
    await run(site, 'replicate');
    t.deepEqual(await site.copyCounts(), [2]);
    await site.change('change', stanza('2a', { failureGroup: '2' }));
  },
);

onSite(
  'some disk is always left for the data that a write has accepted',
  { disks: [stanza('1a', { usage: 'metadata-only' }), '2a', '3a'] },
  async (t, site) => {
    const refusal = { message: /no disk for data/ };
    await t.throwsAsync(site.change('empty', '2a', '3a'), refusal);
    await site.change('empty', '2a');
    await t.throwsAsync(deleteDisks(site.admin, { disks: ['3a'] }), refusal);
  },
);
