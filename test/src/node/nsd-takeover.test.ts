import { DATA_START_BYTES, readLabel, SLOTS_OFFSET_BYTES } from '../../../cluster/nsd/label.js';
import { isWhollyInDoubt, rivalsOf, serverOf } from '../../../cluster/nsd/serving.js';
import { ZoneGuard } from '../../../cluster/nsd/zone-guard.js';
import { changeNsds } from '../../../src/node/change-nsd.js';
import { deleteNsds, wipeStrayLabel } from '../../../src/node/delete-nsd.js';
import { releaseDisk } from '../../../src/node/disk-roles.js';
import { Paths } from '../../sim/paths.js';
import { sharedDiskTest } from './nsd-shared-disk.js';

const move = (shared, servers, poweredOff = []) =>
  changeNsds(shared.admin, { disks: [{ name: 'san', servers }], poweredOff });
const isSlot = (offset) => offset >= SLOTS_OFFSET_BYTES && offset < DATA_START_BYTES;

async function assertWhole(t, shared) {
  t.true(shared.files.size > 0);
  t.deepEqual(await shared.damagedFiles(), []);
  t.deepEqual(await shared.problems(), []);
}

sharedDiskTest(
  'the next server takes over from one that dies, and hands back when it returns',
  {},
  async (t, shared) => {
    t.is(await shared.write(1), 'done');
    shared.host(4).kill();
    t.is(await shared.write(2), 'done');
    t.is(serverOf(shared.disk), 5);
    await shared.fill(2);
    await shared.host(4).start();
    await shared.servedBy(4);
    await shared.until(() => shared.disk.service.former.length === 0);
    t.true((await shared.fill(2)) > 0, 'the space that was set aside is free again');
    await assertWhole(t, shared);
  },
);

sharedDiskTest('a server that shuts down leaves no space in doubt', {}, async (t, shared) => {
  await shared.write(1);
  await shared.host(4).stop();
  await shared.servedBy(5);
  t.is(await shared.write(1), 'done');
  t.is(shared.disk.service.former.length, 1);
  t.deepEqual(await shared.admin.nsds.settle(shared.disk.id), []);
});

sharedDiskTest(
  'a server that cannot use the disk is relieved, and does not take it back at once',
  {},
  async (t, shared, cluster) => {
    shared.host(4).onDiskWrite = () => {
      throw new Error('EIO');
    };
    t.is(await shared.write(1), 'done');
    await cluster.sleep(60_000);
    t.like(shared.disk.service, { current: { node: 5, serial: 1 }, former: [] });
    await assertWhole(t, shared);
  },
);

sharedDiskTest(
  'a server in which a write still hangs does not keep the disk from one that works',
  { servers: [5] },
  async (t, shared, cluster) => {
    const release = shared.hangWrites(4);
    await move(shared, [4, 5]);
    t.is(await shared.write(1), 'done');
    await cluster.sleep(700_000);
    t.like(shared.disk.service, { current: { node: 5, serial: 2 } });
    await move(shared, [4, 5]);
    await cluster.sleep(10_000);
    t.is(serverOf(shared.disk), 5);
    await assertWhole(t, shared);

    await shared.admin.membership.change((config) => releaseDisk(config, config.nsds.at(-1)));
    t.regex(`${await deleteNsds(shared.admin, [{ name: 'san' }])}`, /keeps its label \(node4/);
    release();
  },
);

sharedDiskTest('a late write from before a disk was released harms no new data', {}, async (t, shared, cluster) => {
  for (const seed of [1, 2]) {
    await shared.write(1);
    await new Paths(shared.host(1).fs).unlink(`/${seed}`);
  }
  shared.files.clear();
  await cluster.sleep(3000);
  shared.pauseAtWrite(4);
  const late = shared.write(1);
  await shared.until(() => !shared.host(4).onDiskWrite);
  await shared.admin.membership.change((config) => {
    const disk = config.nsds.at(-1);
    const { fileSystem } = disk;
    releaseDisk(config, disk);
    disk.fileSystem = fileSystem;
  });
  await late;
  await shared.fill(1);
  cluster.network.isolate(4);
  shared.host(4).process.resume();
  await cluster.sleep(5000);
  t.deepEqual(await shared.damagedFiles(), []);
});

/** Node 4 is frozen in a write of `writer`, node 5 fills the disk, and node 4 wakes, knowing nothing of it. */
async function wakeIntoFullDisk(shared, cluster, writer, matches) {
  shared.pauseAtWrite(4, matches);
  void shared.write(writer);
  await shared.servedBy(5);
  await cluster.sleep(15_000);
  await cluster.manager().host.member.manager.space.reclaim(true);
  await shared.fill(2);
  cluster.network.isolate(4);
  shared.host(4).process.resume();
  await cluster.sleep(5000);
  cluster.network.heal();
  await shared.servedBy(4);
  await cluster.sleep(5000);
}

for (const [writer, whose] of [
  [4, 'its own expelled node'],
  [1, 'a node that lives on'],
]) {
  sharedDiskTest(`a paused server's late write for ${whose} harms nothing`, {}, async (t, shared, cluster) => {
    await wakeIntoFullDisk(shared, cluster, writer);
    await assertWhole(t, shared);
  });

  sharedDiskTest(`without zones, the late write for ${whose} destroys data`, {}, async (t, shared, cluster) => {
    const { inZone } = ZoneGuard.prototype;
    t.teardown(() => Object.assign(ZoneGuard.prototype, { inZone }));
    ZoneGuard.prototype.inZone = (_zone, write) => write();
    await wakeIntoFullDisk(shared, cluster, writer);
    t.notDeepEqual(await shared.damagedFiles(), []);
  });
}

sharedDiskTest('a zone that a paused server records too late is never written to', {}, async (t, shared, cluster) => {
  await wakeIntoFullDisk(shared, cluster, 1, isSlot);
  await assertWhole(t, shared);
});

sharedDiskTest('without the check of its tenure, it is', {}, async (t, shared, cluster) => {
  const { membership } = shared.host(4).node;
  const change = membership.change.bind(membership);
  membership.change = (edit, timeoutMs) => (timeoutMs ? Promise.resolve() : change(edit));
  await wakeIntoFullDisk(shared, cluster, 1, isSlot);
  t.notDeepEqual(await shared.damagedFiles(), []);
});

sharedDiskTest('a damaged slot puts the whole disk in doubt', {}, async (t, shared) => {
  await shared.write(1);
  shared.host(4).kill();
  await shared.servedBy(5);
  const doubts = () => shared.admin.nsds.settle(shared.disk.id);
  t.deepEqual(await doubts(), [{ offset: DATA_START_BYTES, length: 1 << 20 }]);
  shared.device.flipBit(SLOTS_OFFSET_BYTES + 4096 + 22);
  t.deepEqual(await doubts(), [{ offset: 0, length: shared.device.sizeBytes }]);
});

sharedDiskTest(
  'mmchnsd moves a disk under a writer, between one server and several',
  { servers: [4] },
  async (t, shared) => {
    const offsets = [];
    shared.host(4).onDiskWrite = (offset) => offsets.push(offset);
    await shared.write(1);
    t.false(offsets.some(isSlot), 'a sole server records no zones');
    for (const servers of [[5], [5, 4], [4, 5], [4], [5, 4]]) {
      const writes = Promise.all([1, 2, 4].map((id) => shared.write(id)));
      t.deepEqual(await move(shared, servers), []);
      t.like(shared.disk, { servers, service: { current: { node: servers[0] } } });
      t.deepEqual(rivalsOf(shared.disk), []);
      t.deepEqual(await writes, ['done', 'done', 'done']);
    }
    await assertWhole(t, shared);
  },
);

sharedDiskTest(
  'a disk moved from a silent sole server is only read until that is vouched for',
  { servers: [4] },
  async (t, shared, cluster) => {
    await shared.write(1);
    await t.throwsAsync(move(shared, [5], [4]), { message: /node4 is active/ });
    shared.host(4).kill();
    await shared.until(() => shared.admin.membership.config().nodes[3].incarnation === 0);
    t.regex(`${await move(shared, [5])}`, /takes no new data.*--powered-off node4/);
    t.deepEqual(await shared.damagedFiles(), []);
    const offsets = [];
    shared.host(5).onDiskWrite = (offset) => offsets.push(offset);
    const writes = Promise.all([shared.write(1), shared.write(2)]);
    await cluster.sleep(20_000);
    t.false(offsets.some((offset) => offset >= DATA_START_BYTES));
    t.deepEqual(await move(shared, [5], [4]), []);
    t.false(isWhollyInDoubt(shared.disk));
    t.deepEqual(await writes, ['done', 'done']);
    await assertWhole(t, shared);
  },
);

sharedDiskTest('a deleted NSD keeps its label while a server might wake', {}, async (t, shared) => {
  const { volumeId } = shared.disk;
  const label = () => readLabel(shared.device.open(shared.host(1).process));
  await shared.admin.membership.change((config) => Object.assign(config.nsds.at(-1), { fileSystem: 0 }));
  shared.host(4).kill();
  await shared.servedBy(5);
  t.regex(`${await deleteNsds(shared.admin, [{ name: 'san' }])}`, new RegExp(`node4.*mmdelnsd -p ${volumeId}`));
  t.like(await label(), { volumeId });
  t.is(await wipeStrayLabel(shared.admin, { volumeId, nodes: [4, 5], path: 'san' }), 'san of node5');
  t.is(await label(), undefined);
});

for (const seed of [1, 2, 3]) {
  sharedDiskTest(
    `servers pause, die and move while space is reused, seed ${seed}`,
    { seed },
    async (t, shared, cluster) => {
      const { random } = cluster;
      let running = true;
      const churn = async (id) => {
        while (running) {
          await shared.write(id);
          const [oldest] = shared.files;
          if (shared.files.size > 20 && shared.files.delete(oldest))
            await new Paths(shared.host(id).fs).unlink(`/${oldest}`);
          await cluster.sleep(2000 * random());
        }
      };
      const writers = Promise.all([1, 2].map(churn));
      for (let round = 0; round < 8; round++) {
        const server = shared.host(serverOf(shared.disk));
        const fault = Math.floor(4 * random());
        if (fault === 0) server.kill();
        else if (fault === 1) await move(shared, [9 - server.id, server.id]);
        else shared.pauseAtWrite(server.id, fault === 2 ? isSlot : undefined);
        await cluster.sleep(25_000 * random());
        server.onDiskWrite = undefined;
        server.process.resume();
        if (!server.node) await server.start();
        await cluster.sleep(3000);
        t.deepEqual(await shared.damagedFiles().then((seeds) => seeds.filter((each) => shared.files.has(each))), []);
      }
      running = false;
      await writers;
      await cluster.sleep(20_000);
      await assertWhole(t, shared);
    },
  );
}
