import test from 'ava';
import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { appoint } from '../../../cluster/nsd/serving.js';
import { FORCE_GAP } from '../../../cluster/raft/force.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { configOf, force, keyedCluster, startAll, until } from './disaster.js';

/** `FORCE_SEEDS=100-199` runs other seeds. */
const [FIRST_SEED, LAST_SEED = FIRST_SEED] = (process.env.FORCE_SEEDS ?? '1-4').split('-').map(Number);
const FILE_BYTES = 40_000;

const pathsOf = (cluster, id) => new Paths(cluster.hosts[id - 1].fs);
const kill = (cluster, ids) => ids.map((id) => cluster.hosts[id - 1].kill());
const writeNumbered = (paths, number) => paths.write(`/${number}`, patternBytes(number, FILE_BYTES), { sync: true });
const isRight = async (paths, number) => (await paths.read(`/${number}`)).equals(patternBytes(number, FILE_BYTES));

function simulated(title, options, body): void {
  test(title, async (t) => {
    const cluster = await keyedCluster({ dataCopies: 3, ...options });
    await cluster.run(() => body(t, cluster), 1_200_000);
    t.deepEqual(cluster.errors(), []);
  });
}

for (let seed = FIRST_SEED; seed <= LAST_SEED; seed++) {
  const nodes = seed % 2 === 0 ? 5 : 3;
  const title = `seed ${seed}: a minority of ${nodes} goes on after a loss under load, and the majority's return is harmless`;
  simulated(title, { seed, nodes, clients: 1 }, async (t, cluster) => {
    const ids = cluster.hosts.map(({ id }) => id);
    const draws = new Map(ids.map((id) => [id, cluster.random()]));
    const lost = ids
      .slice(0, nodes)
      .sort((a, b) => draws.get(a) - draws.get(b))
      .slice(nodes >> 1);
    const staying = ids.filter((id) => !lost.includes(id));
    const syncedAtMs = new Map<number, number>();
    let count = 0;
    let writing = true;
    for (const host of cluster.hosts) {
      const work = async () => {
        for (const paths = new Paths(host.fs); writing; await cluster.sleep(cluster.random() * 40)) {
          const number = ++count;
          await writeNumbered(paths, number);
          syncedAtMs.set(number, cluster.scheduler.now);
        }
      };
      host.call(work).catch((error) => t.false(writing, error.message));
    }
    await cluster.sleep(600 + cluster.random() * 600);
    writing = false;
    kill(cluster, lost);
    const lostAtMs = cluster.scheduler.now;
    const before = configOf(cluster.hosts[staying[0] - 1]);

    t.like((await force(cluster, lost)).fileSystems, [{ name: 'fs0', fate: 'forced' }]);
    await startAll(cluster, staying);
    const [member, client] = [staying[0], nodes + 1].map((id) => pathsOf(cluster, id));
    const impatience = { name: 'callTimeoutMs', value: '1000', node: nodes + 1 };
    await cluster.hosts[nodes].node.membership.change(({ settings }) => settings.push(impatience));
    // A spare follower is up to one tick behind.
    const safe = [...syncedAtMs].filter(([, atMs]) => atMs < lostAtMs - 150).map(([number]) => number);
    t.true(safe.length > 10);
    let readable = 0;
    for (const number of safe) {
      t.is((await client.stat(`/${number}`)).size, FILE_BYTES);
      const outcome = await isRight(client, number).catch((error) => error.code);
      if (outcome === true) readable++;
      else t.deepEqual([outcome, nodes], ['EIO', 5], 'only a file with all three copies on lost disks may fail');
      if (outcome !== true) await client.unlink(`/${number}`);
    }
    t.true(readable > safe.length / 2);
    await writeNumbered(client, 5000);
    t.true((await member.stat('/5000')).ino > 2 ** 30, 'inode numbers have jumped');
    const survivor = cluster.hosts[staying[0] - 1];
    t.true(survivor.node.membership.incarnation() > before.version + FORCE_GAP);
    const voters = staying.filter((id) => id <= nodes);
    await until(cluster, async () => `${await survivor.node.membership.voters()}` === `${voters}`);
    t.true(await survivor.host.waitForMembers(30_000));

    await startAll(cluster, lost);
    let foreignWrites = 0;
    for (const id of voters) cluster.hosts[id - 1].onDiskWrite = (offset) => (foreignWrites += +(offset >= 1 << 20));
    await writeNumbered(pathsOf(cluster, lost[0]), 6000);
    t.is(foreignWrites, 0);
    t.false((await member.list('/')).includes('6000'));
    t.true(await isRight(member, 5000));
    const { problems } = await checkFileSystem(survivor.host, { repair: false });
    t.deepEqual(
      problems.filter((problem) => !/cop(y|ies)/.test(JSON.stringify(problem))),
      [],
    );
  });
}

simulated('the most advanced survivor is chosen, and the other takes its state', { nodes: 5 }, async (t, cluster) => {
  await cluster.hosts[4].host.moveManager(5);
  await cluster.hosts[0].stop();
  await pathsOf(cluster, 3).write('/late', 'late', { sync: true });
  await cluster.sleep(200);
  kill(cluster, [3, 4, 5]);
  t.like((await force(cluster, [3, 4, 5])).fileSystems, [{ source: 2 }]);
  await startAll(cluster, [1, 2]);
  t.true(await cluster.hosts[0].host.waitForMembers(30_000));
  await cluster.hosts[0].host.moveManager(1);
  t.is(`${await pathsOf(cluster, 1).read('/late')}`, 'late');
});

simulated(
  'space that was reused after the state of the survivor gives errors, not wrong bytes',
  { diskBytes: 16 << 20 },
  async (t, cluster) => {
    const writer = pathsOf(cluster, 2);
    const bytes = (seed) => patternBytes(seed, 6 << 20);
    await cluster.hosts[1].host.moveManager(2);
    await writer.write('/old', bytes(1), { sync: true });
    await cluster.sleep(1000);
    // Node 1 goes on serving its disk, but its metadata stands still.
    await cluster.hosts[0].host.member.replica.stop();
    await writer.unlink('/old');
    for (let round = 2; round < 6; round++) await writer.write('/new', bytes(round), { sync: true });
    kill(cluster, [1, 2, 3]);
    await force(cluster, [2, 3]);
    await startAll(cluster, [1]);
    t.deepEqual(await pathsOf(cluster, 1).list('/'), ['old']);
    await t.throwsAsync(pathsOf(cluster, 1).read('/old'), { code: 'EIO' });
    cluster.hosts[0].errors.length = 0;
  },
);

test('a crash at any write is made good by a second run, even if the nodes were started in between', async (t) => {
  let crashAt = 0;
  for (let finished = false; !finished; ) {
    const cluster = await keyedCluster({ seed: ++crashAt, clients: 1, dataCopies: 3 });
    await cluster.run(async () => {
      await writeNumbered(pathsOf(cluster, 2), 1);
      await cluster.sleep(200);
      kill(cluster, [1, 2, 3, 4]);
      finished = (await force(cluster, [1, 2], { crashAt })) !== undefined;
      await Promise.all([3, 4].map((id) => cluster.hosts[id - 1].start()));
      await cluster.sleep(3000);
      await force(cluster, [1, 2]);
      await startAll(cluster, [3, 4]);
      t.true(await isRight(pathsOf(cluster, 4), 1), `crash at write ${crashAt}`);
      await writeNumbered(pathsOf(cluster, 4), 2);
    }, 600_000);
    t.deepEqual(cluster.errors(), []);
  }
  t.true(crashAt > 8);
});

simulated('survivors that have quorum are refused, and left as they were', {}, async (t, cluster) => {
  kill(cluster, [3]);
  await t.throwsAsync(force(cluster, [3]), { code: 'has-quorum' });
  await startAll(cluster, [1, 2, 3]);
  t.true(configOf(cluster.hosts[0]).version < FORCE_GAP);
});

simulated('a file system that no survivor has must be abandoned by name', { clients: 1 }, async (t, cluster) => {
  kill(cluster, [1, 2, 3]);
  await t.throwsAsync(force(cluster, [1, 2, 3]), { message: /no surviving node has the metadata of fs0/ });
  t.is(configOf(cluster.hosts[3]).nodes[0].peerId, 'key1');
  t.like(await force(cluster, [1, 2, 3], { abandon: ['fs0'] }), { founder: 4, fileSystems: [{ fate: 'abandoned' }] });
  await cluster.hosts[3].start();
  t.deepEqual(await cluster.hosts[3].node.membership.voters(), [4]);
});

simulated(
  'a metadata group is forced although the cluster group stands, and the reverse',
  { clients: 2 },
  async (t, cluster) => {
    const { membership } = cluster.hosts[0].node;
    await membership.change(({ nodes }) => {
      for (const node of nodes) node.quorum = true;
    });
    await until(cluster, async () => (await membership.voters()).length === 5);
    await writeNumbered(pathsOf(cluster, 1), 1);
    await cluster.sleep(200);
    kill(cluster, [1, 2]);
    t.like((await force(cluster, [1, 2])).fileSystems, [{ fate: 'forced', source: 3 }]);
    await startAll(cluster, [3, 4, 5]);
    await until(cluster, async () => (await cluster.hosts[2].node.membership.voters()).length === 3);
    await writeNumbered(pathsOf(cluster, 4), 2);
    kill(cluster, [4, 5]);
    t.like((await force(cluster, [1, 2, 4, 5])).fileSystems, [{ fate: 'intact' }]);
    await startAll(cluster, [3]);
    for (const number of [1, 2]) t.true(await isRight(pathsOf(cluster, 3), number));
  },
);

simulated(
  'a lost node that is given a key again follows the new history, however far its own went',
  {},
  async (t, cluster) => {
    await cluster.hosts[1].host.moveManager(2);
    await cluster.hosts[0].stop();
    for (let number = 1; number <= 20; number++) await writeNumbered(pathsOf(cluster, 2), number);
    kill(cluster, [2, 3]);
    await force(cluster, [2, 3]);
    await startAll(cluster, [1]);
    await writeNumbered(pathsOf(cluster, 1), 100);
    await cluster.hosts[0].node.membership.change(({ nodes, fileSystems }) => {
      Object.assign(nodes[1], { peerId: 'key2', quorum: true });
      Object.assign(fileSystems[0], {
        members: [1, 2],
        leaving: [],
        membersVersion: fileSystems[0].membersVersion + 1,
      });
    });
    await startAll(cluster, [2]);
    t.true(await cluster.hosts[0].host.waitForMembers(30_000));
    await cluster.hosts[0].host.moveManager(2);
    await cluster.hosts[0].node.membership.moveManager(2);
    t.deepEqual(await pathsOf(cluster, 2).list('/'), ['100']);
  },
);

simulated(
  'a shared disk goes to its surviving server, and a lost one cannot open it again',
  { clients: 1 },
  async (t, cluster) => {
    const [former, , , heir] = cluster.hosts;
    heir.device = former.device;
    await former.node.membership.change(({ nsds }) => appoint(nsds[0], 1, [1, 4]));
    await writeNumbered(pathsOf(cluster, 3), 1);
    await cluster.sleep(200);
    kill(cluster, [1, 2]);
    await force(cluster, [1, 2]);
    await startAll(cluster, [3, 4]);
    let [heirWrites, formerWrites] = [0, 0];
    heir.onDiskWrite = (offset) => (heirWrites += +(offset >= 1 << 20));
    former.onDiskWrite = () => formerWrites++;
    await writeNumbered(pathsOf(cluster, 3), 2);
    await startAll(cluster, [1, 2]);
    await writeNumbered(pathsOf(cluster, 1), 3);
    t.deepEqual([heirWrites > 0, formerWrites], [true, 0]);
    for (const number of [1, 2]) t.true(await isRight(pathsOf(cluster, 4), number));
  },
);

for (const group of ['cluster', 'metadata']) {
  simulated(`lost nodes that get keys again cannot revive the old ${group} group`, {}, async (t, cluster) => {
    const [survivor, ...lost] = cluster.hosts;
    await writeNumbered(pathsOf(cluster, 1), 1);
    await cluster.sleep(200);
    kill(cluster, [2, 3]);
    await force(cluster, [2, 3]);
    await startAll(cluster, [1]);
    await writeNumbered(pathsOf(cluster, 1), 2);
    const config = await survivor.node.membership.change(({ nodes, fileSystems: [fileSystem] }) => {
      for (const node of nodes) node.peerId = `key${node.id}`;
      if (group === 'cluster') return;
      Object.assign(fileSystem, { members: [1, 2, 3], leaving: [], membersVersion: fileSystem.membersVersion + 1 });
    });
    // With their old stores, they are a majority of the voters that they know.
    await survivor.stop();
    for (const host of lost) host.savedConfig = ClusterConfig.encode(config);
    await Promise.all(lost.map((host) => host.start()));
    await cluster.sleep(5000);
    if (group === 'cluster') t.false(lost.some(({ node }) => node.membership.hasQuorum()));
    else t.false(lost.some(({ host }) => host.member.replica.status().leading));
    await survivor.start();
    await until(cluster, () => cluster.isWhole());
    for (const number of [1, 2]) t.true(await isRight(pathsOf(cluster, 3), number));
  });
}

for (const voters of [[3], [3, 4, 5]]) {
  simulated(`a half-forced cluster group of ${voters.length} has no leader`, { clients: 2 }, async (t, cluster) => {
    const { membership } = cluster.hosts[2].node;
    await membership.change(({ nodes }) => {
      for (const node of nodes) node.quorum = voters.includes(node.id);
    });
    await until(cluster, async () => `${await membership.voters()}` === `${voters}`);
    await writeNumbered(pathsOf(cluster, 3), 1);
    await cluster.sleep(200);
    kill(cluster, [1, 2]);
    // Three adoptions, and the first write that forces the metadata.
    t.is(await force(cluster, [1, 2], { crashAt: 4 }), undefined);
    await Promise.all([3, 4, 5].map((id) => cluster.hosts[id - 1].start()));
    // It could grant no lease, and the second run would be told that nothing needs forcing.
    await t.throwsAsync(cluster.hosts[2].node.membership.voters(), { code: 'no-quorum' });
    await force(cluster, [1, 2]);
    await startAll(cluster, [3, 4, 5]);
    t.true(await isRight(pathsOf(cluster, 4), 1));
  });
}
