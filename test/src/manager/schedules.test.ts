import {
  createFileset,
  createSnapshot,
  deleteFileset,
  deleteSnapshot,
  readCatalog,
  setSchedule,
} from '../../../src/client/administration.js';
import { setSuspension } from '../../../src/client/controls.js';
import { Command } from '../../../src/metadata/commands.generated.js';
import { schedulesOf } from '../../../src/metadata/schedule.js';
import { onSite, type Site } from '../maintenance/site.js';

const SITE = { disks: ['1a', '2a', '3a'] };
const NONE = { hourly: 0, daily: 0, weekly: 0, monthly: 0, everyHours: 1, offsetMinutes: 0 };

const schedule = (site: Site, counts, fileset?: string) =>
  setSchedule(site.admin.volume, { fileset, schedule: counts && { ...NONE, ...counts } });

/** To the minute, without the year and the month. */
async function namesOf(site: Site, space?: number): Promise<string[]> {
  const { snapshots } = await readCatalog(site.admin.volume);
  return snapshots
    .filter((each) => each.space === space)
    .map(({ name }) => name.replace(/^@GMT-2030.01.(.*)\.\d\d$/, '$1'));
}

/** Sets the date of the nodes to a day and a time in January, and lets the manager act. */
async function jump(site: Site, time: string, hosts = site.hosts): Promise<void> {
  const offsetMs = Date.parse(`2030-01-${time}Z`) - site.scheduler.now;
  for (const { process } of hosts) process.runtime.clock.wallMs = () => Math.floor(offsetMs + site.scheduler.now);
  await site.sleep(12_000);
}

onSite('a schedule takes one snapshot in each period, and deletes only its own', SITE, async (t, site) => {
  await jump(site, '01T22:10');
  await createSnapshot(site.admin.volume, { name: '@GMT-2030.01.01-20.00.00' });
  await schedule(site, { hourly: 2, daily: 2 });
  for (const time of ['01T22:20', '01T22:50', '01T23:00', '02T00:00', '02T01:00', '02T01:30', '02T02:00']) {
    await site.write('clock', 1, time.length + site.scheduler.now);
    await site.paths.write('time', time);
    await jump(site, time);
  }
  t.deepEqual(await namesOf(site), ['01-20.00', '01-22.20', '02-00.00', '02-01.00', '02-02.00']);
  const [, , midnight] = await site.paths.list('.snapshots');
  t.is(`${await site.paths.read(`.snapshots/${midnight}/time`)}`, '02T00:00');

  await deleteSnapshot(site.admin.volume, { name: (await site.paths.list('.snapshots')).at(-1) });
  await schedule(site, { hourly: 1 });
  await jump(site, '02T02:40');
  t.deepEqual(await namesOf(site), ['01-20.00', '01-22.20', '02-00.00', '02-01.00']);
  await jump(site, '02T03:00');
  await schedule(site, undefined);
  await jump(site, '09T00:00');
  t.deepEqual(await namesOf(site), ['01-20.00', '02-03.00']);
});

onSite('a manager that dies around the moment of a snapshot causes neither two nor none', SITE, async (t, site) => {
  await jump(site, '01T00:00');
  await schedule(site, { hourly: 10 });
  await site.sleep(6000);
  for (const [hour, afterCommit] of [
    [1, false],
    [2, true],
  ]) {
    const host = site.manager();
    const { replica } = host.host.member;
    const propose = replica.propose.bind(replica);
    replica.propose = async (command) => {
      if (!Command.decode(command).rewrite) return propose(command);
      if (afterCommit) await propose(command);
      host.kill();
      return new Promise(() => {});
    };
    await jump(site, `01T0${hour}:00`);
    await site.sleep(30_000);
    t.false(host.process.alive);
    await host.start();
    await site.until(() => site.isWhole());
  }
  t.deepEqual(await namesOf(site), ['01-00.00', '01-01.00', '01-02.00']);
});

onSite('a new manager whose clock is behind does not repeat a period', SITE, async (t, site) => {
  await jump(site, '01T05:00');
  await schedule(site, { hourly: 10 });
  await site.sleep(6000);
  await jump(
    site,
    '01T04:59:30',
    site.hosts.filter((host) => host !== site.manager()),
  );
  await site.admin.moveManager(0);
  await site.sleep(40_000);
  t.deepEqual(await namesOf(site), ['01-05.00']);
});

onSite('a fileset at its limit holds up no other, and catches up once there is room', SITE, async (t, site) => {
  const { volume } = site.admin;
  await jump(site, '01T00:00');
  for (const name of ['full', 'fine']) await createFileset(volume, { name, attributes: {} });
  await createSnapshot(
    volume,
    Array.from({ length: 256 }, (_, index) => ({ name: `s${index}`, fileset: 'full' })),
  );
  for (const fileset of ['full', 'fine', 'root', undefined]) await schedule(site, { hourly: 1 }, fileset);
  await jump(site, '01T01:00');
  for (const space of [2, 0, undefined]) t.deepEqual(await namesOf(site, space), ['01-01.00']);
  t.is((await namesOf(site, 1)).at(-1), 's255');
  await deleteSnapshot(volume, { name: 's0', fileset: 'full' });
  await site.sleep(60_000);
  t.is((await namesOf(site, 1)).at(-1), '01-01.01');
});

onSite('a schedule waits out a suspension, and goes with its fileset', SITE, async (t, site) => {
  const { volume, membership } = site.admin;
  await jump(site, '01T00:00');
  await createFileset(volume, { name: 'brief', attributes: {} });
  await schedule(site, { daily: 1 }, 'brief');
  await site.sleep(6000);
  await setSuspension(membership, volume, 'writes');
  await jump(site, '05T12:00');
  t.deepEqual(await namesOf(site, 1), ['01-00.00']);
  await setSuspension(membership, volume, 'none');
  await site.sleep(6000);
  t.deepEqual(await namesOf(site, 1), ['05-12.00']);
  await deleteSnapshot(volume, { name: (await readCatalog(volume)).snapshots[0].name, fileset: 'brief' });
  await deleteFileset(volume, { name: 'brief', force: false });
  await jump(site, '06T12:00');
  t.deepEqual((await readCatalog(volume)).snapshots, []);
});

onSite('a schedule that could not work is refused', SITE, async (t, site) => {
  await createFileset(site.admin.volume, { name: 'part', space: 'root', attributes: {} });
  for (const [counts, fileset, message] of [
    [{}, undefined, /count above 0/],
    [{ hourly: 200, daily: 56 }, undefined, /at most 255 snapshots, not 256/],
    [{ hourly: 1, everyHours: 5 }, undefined, /--every takes/],
    [{ hourly: 1, everyHours: 0 }, undefined, /--every takes/],
    [{ daily: 1, everyHours: 2 }, undefined, /needs --hourly/],
    [{ daily: 1 }, 'part', /not independent/],
    [undefined, 'root', /has no schedule/],
  ]) {
    await t.throwsAsync(schedule(site, counts, fileset), { message });
  }
  t.deepEqual(schedulesOf(await readCatalog(site.admin.volume)), []);
});
