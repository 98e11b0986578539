import { reconcileMembers } from '../../../src/node/members.js';
import { Paths, patternBytes } from '../../sim/paths.js';
import { scenario } from '../../sim/scenario.js';

/** The last host has neither a disk nor a vote, so it outlives every fault. */
const FIVE = { nodes: 5, clients: 1 };
const lastOf = (cluster) => cluster.hosts.at(-1);
const fileSystemOf = (cluster) => lastOf(cluster).host.context.fileSystem();
const votersOf = (cluster) => cluster.manager().host.member.replica.status().voters;
const holders = (cluster) =>
  cluster.hosts.filter(({ stores }) => stores.names().some((name) => name.startsWith('fs1-'))).map(({ id }) => id);

function want(cluster, members) {
  return lastOf(cluster).node.membership.change((config) => {
    for (const disk of config.nsds) disk.usage = members.includes(disk.servers[0]) ? 'data-and-metadata' : 'data-only';
    reconcileMembers(config, config.fileSystems[0]);
  });
}

async function settled(t, cluster, members) {
  t.true(await lastOf(cluster).host.waitForMembers(60_000));
  t.deepEqual(votersOf(cluster), members);
  await cluster.sleep(3000);
  const running = (id) => cluster.hosts[id - 1].node !== undefined;
  t.deepEqual(holders(cluster).filter(running), members.filter(running));
}

async function moveTo(t, cluster, members) {
  await want(cluster, members);
  await settled(t, cluster, members);
}

/** Writes and syncs files until the function that it returns is called, which reads them on another node. */
function keepWriting(t, cluster) {
  const paths = new Paths(lastOf(cluster).fs);
  const contents = (index) => patternBytes(index, index % 4 === 0 ? 20_000 : 100);
  let [written, isOver] = [0, false];
  const writing = (async () => {
    for (; !isOver; written++) {
      await paths.write(`f${written}`, contents(written), { sync: true });
      await cluster.sleep(written < 30 ? 10 : 400);
    }
  })();
  return async () => {
    isOver = true;
    await writing;
    const reader = new Paths(cluster.hosts[0].fs);
    for (let index = 0; index < written; index++) t.true(contents(index).equals(await reader.read(`f${index}`)));
  };
}

scenario('the only member hands all metadata to another node, and back', FIVE, async (t, cluster) => {
  const verify = keepWriting(t, cluster);
  for (const members of [[1], [2], [1], [3, 4, 5], [1, 2, 3, 4, 5]]) await moveTo(t, cluster, members);
  await verify();
});

scenario(
  'a sole member that is leaving serves on, across its restart, until its successor comes',
  FIVE,
  async (t, cluster) => {
    const [old, successor] = cluster.hosts;
    await moveTo(t, cluster, [1]);
    const verify = keepWriting(t, cluster);
    successor.kill();
    await want(cluster, [2]);
    t.false(await lastOf(cluster).host.waitForMembers(10_000));
    old.kill();
    await old.start();
    await new Paths(old.fs).write('after-restart', 'found', { sync: true });
    t.like(fileSystemOf(cluster), { members: [2], leaving: [1] });
    await successor.start();
    await settled(t, cluster, [2]);
    await verify();
  },
);

scenario('a new member that never comes does not cost the quorum', FIVE, async (t, cluster) => {
  await moveTo(t, cluster, [1, 2, 3]);
  const verify = keepWriting(t, cluster);
  cluster.hosts[3].kill();
  await want(cluster, [1, 2, 4]);
  await cluster.sleep(15_000);
  t.deepEqual(votersOf(cluster), [1, 2, 3]);
  cluster.hosts[1].kill();
  await new Paths(lastOf(cluster).fs).write('with-two-down', 'kept', { sync: true });
  await cluster.hosts[1].start();
  await moveTo(t, cluster, [1, 2, 3]);
  await verify();
});

scenario('a dead member is replaced, and deletes its replica when it returns', FIVE, async (t, cluster) => {
  await moveTo(t, cluster, [1, 2, 3]);
  cluster.hosts[2].kill();
  await moveTo(t, cluster, [1, 2, 4]);
  t.deepEqual(holders(cluster), [1, 2, 3, 4]);
  await cluster.hosts[2].start();
  await settled(t, cluster, [1, 2, 4]);
});

scenario('a node that left and was chosen again while it was down catches up', FIVE, async (t, cluster) => {
  await moveTo(t, cluster, [1, 2, 3]);
  const verify = keepWriting(t, cluster);
  cluster.hosts[2].kill();
  await moveTo(t, cluster, [1, 2, 4]);
  await want(cluster, [3]);
  await cluster.sleep(5000);
  await cluster.hosts[2].start();
  await settled(t, cluster, [3]);
  await verify();
});

scenario(
  'a member that starts from a configuration older than its membership keeps its replica',
  FIVE,
  async (t, cluster) => {
    const host = cluster.hosts[1];
    await moveTo(t, cluster, [1]);
    const { savedConfig } = host;
    const verify = keepWriting(t, cluster);
    await moveTo(t, cluster, [2]);
    host.kill();
    host.savedConfig = savedConfig;
    await host.start();
    await settled(t, cluster, [2]);
    await verify();
  },
);

scenario(
  'a node that missed its removal cannot lead with the help of one that has deleted its replica',
  FIVE,
  async (t, cluster) => {
    const [stale, emptied, current] = cluster.hosts;
    await moveTo(t, cluster, [1, 2]);
    await stale.host.moveManager(2);
    // It dies at the last moment at which the group can still remove it.
    const { log } = emptied.host.member.replica.core;
    const { append } = log;
    log.append = (entry) => {
      if (entry.membership) stale.kill();
      log.append = entry.membership ? append : log.append;
      return append.call(log, entry);
    };
    await moveTo(t, cluster, [2]);
    await moveTo(t, cluster, [3]);
    await new Paths(current.fs).write('late', 'kept', { sync: true });
    current.kill();
    await want(cluster, [1, 2, 3]);
    await stale.start();
    await cluster.sleep(20_000);
    t.deepEqual(stale.host.member.replica.status().voters, [1, 2]);
    t.is(stale.host.member.replica.status().leader, 0);
    await current.start();
    await settled(t, cluster, [1, 2, 3]);
    t.is(`${await new Paths(stale.fs).read('late')}`, 'kept');
  },
);

const SHAPES = [[1], [2], [1, 2], [2, 3], [1, 2, 3], [2, 4, 5], [3, 4, 5], [1, 2, 3, 4, 5]];

for (const seed of [1, 2, 3]) {
  scenario(
    `members change under writes, crashes and changes of mind (seed ${seed})`,
    { ...FIVE, seed },
    async (t, cluster) => {
      const pick = (list) => list[Math.floor(cluster.random() * list.length)];
      const verify = keepWriting(t, cluster);
      let members: number[];
      for (let round = 0; round < 12; round++) {
        members = pick(SHAPES);
        await want(cluster, members);
        await cluster.sleep(cluster.random() ** 2 * 1500);
        const victim = pick([cluster.manager(), pick(cluster.hosts.slice(0, 5)), undefined]);
        victim?.kill();
        await cluster.sleep(cluster.random() * 1000);
        await victim?.start();
      }
      await settled(t, cluster, members);
      await verify();
    },
  );
}
