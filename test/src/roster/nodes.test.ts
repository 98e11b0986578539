import test from 'ava';
import { settingsOf } from '../../../cluster/membership/settings.js';
import { appoint, serverOf } from '../../../cluster/nsd/serving.js';
import { applyChanges, readAssignments } from '../../../src/daemon/setting-rules.js';
import { changeNodes } from '../../../src/roster/change-nodes.js';
import { deleteNodes } from '../../../src/roster/delete-nodes.js';
import { Paths } from '../../sim/paths.js';
import { configOf, keyedCluster, until } from './disaster.js';

function simulated(title, options, body): void {
  test(title, async (t) => {
    const cluster = await keyedCluster(options);
    await cluster.run(() => body(t, cluster, cluster.hosts[0].node), 600_000);
    t.deepEqual(cluster.errors(), []);
  });
}

const designate = (ids, change) => ids.map((id) => ({ id, ...change }));
const stopping = (cluster, ids) => async () => {
  for (const id of ids) await cluster.hosts[id - 1].stop();
  return [];
};
const share = (disk, id) => appoint(disk, serverOf(disk), [...disk.servers, id]);

simulated(
  'all quorum nodes are replaced in one change, which returns when the voters have followed',
  { clients: 2 },
  async (t, _cluster, node) => {
    const changes = [...designate([1, 2, 3], { quorum: false }), ...designate([4, 5], { quorum: true })];
    t.deepEqual(await changeNodes(node, changes), []);
    t.deepEqual(await node.membership.voters(), [4, 5]);
    t.deepEqual(
      node.membership.config().nodes.map(({ manager }) => manager),
      [true, true, true, false, false],
    );
  },
);

simulated(
  'no change leaves the cluster without quorum, even before a death has been noticed',
  { clients: 1 },
  async (t, cluster, node) => {
    await node.membership.moveManager(1);
    await t.throwsAsync(changeNodes(node, designate([1, 2, 3], { quorum: false })), { message: /at least one/ });
    cluster.hosts[2].kill();
    cluster.hosts[3].kill();
    await t.throwsAsync(changeNodes(node, designate([2], { quorum: false })), { message: /without quorum.*node3/ });
    await t.throwsAsync(changeNodes(node, designate([4], { quorum: true })), {
      message: /without quorum.*node3, node4/,
    });
    const swap = [
      { id: 3, quorum: false },
      { id: 4, quorum: true },
    ];
    t.deepEqual(await changeNodes(node, swap), ['node4 gets its vote when it starts; until then node3 keeps its vote']);
    await cluster.hosts[3].start();
    await until(cluster, async () => `${await node.membership.voters()}` === '1,2,4');
  },
);

simulated('a client hands its file system to a manager node', { clients: 1 }, async (t, cluster, node) => {
  await cluster.hosts[0].host.moveManager(1);
  await changeNodes(node, designate([1, 2], { manager: false }));
  t.is(cluster.manager().id, 3);
  t.regex(`${await changeNodes(node, designate([4], { manager: true }))}`, /node4 can manage a file system only once/);
});

simulated('names and addresses stay unique', {}, async (t, _cluster, node) => {
  await t.throwsAsync(changeNodes(node, [{ id: 2, host: 'node1' }]), { message: /is the address of node1/ });
  await t.throwsAsync(changeNodes(node, [{ id: 2, adminName: 'node1' }]), { message: /is a name of node1/ });
  await changeNodes(node, [
    { id: 2, host: 'node1' },
    { id: 1, host: 'node2' },
  ]);
  t.like(node.membership.config().nodes, [{ host: 'node2' }, { host: 'node1' }]);
});

simulated('a deletion that would lose a disk or a quorum changes nothing', { clients: 1 }, async (t, cluster, node) => {
  const refused = async (ids, message) => {
    const before = configOf(cluster.hosts[0]);
    await t.throwsAsync(
      deleteNodes(node, ids, () => t.fail('it was dismissed')),
      { message },
    );
    t.deepEqual(configOf(cluster.hosts[0]), before);
  };
  await refused([1], /a node that stays/);
  await refused([2], /NSD node2_d1 has no other server than node2/);
  await node.membership.change(({ nsds }) => share(nsds[1], 4));
  await cluster.hosts[3].stop();
  await refused([2], /none of the other servers of NSD node2_d1/);
  await node.membership.change(({ nsds }) => share(nsds[1], 1));
  await cluster.hosts[2].stop();
  await refused([2], /the cluster without quorum/);
  await changeNodes(node, designate([2, 3], { quorum: false }));
  await refused([2], /fs0 without quorum/);
});

simulated('a node stays if the other server of its disk does not see it', { clients: 1 }, async (t, cluster, node) => {
  await node.membership.change(({ nsds }) => share(nsds[2], 4));
  await t.throwsAsync(deleteNodes(node, [3], stopping(cluster, [3])), { message: /no other server has taken over/ });
  const { nodes, nsds } = node.membership.config();
  t.deepEqual([nodes[2].quorum, serverOf(nsds[2])], [true, 3]);
});

for (const fate of ['runs', 'has just died', 'is cut off']) {
  simulated(`a quorum node and metadata member that ${fate} is deleted`, { clients: 1 }, async (t, cluster, node) => {
    const [victim, heir] = [cluster.hosts[2], cluster.hosts[3]];
    heir.device = victim.device;
    await node.membership.change((draft) => {
      share(draft.nsds[2], 4);
      applyChanges(draft, readAssignments('pagepool=8M').changes, { nodes: [3] });
      applyChanges(draft, readAssignments('defaultHelperNodes=node3,node1').changes);
    });
    await node.membership.moveManager(3);
    await victim.host.moveManager(3);
    await new Paths(victim.fs).write('/file', 'kept', { sync: true });
    if (fate === 'has just died') victim.kill();
    if (fate === 'is cut off') cluster.network.isolate(3);
    const notes = await deleteNodes(node, [3], stopping(cluster, fate === 'runs' ? [3] : []));
    t.is(/--powered-off 3/.test(`${notes}`), fate !== 'runs');
    t.is(victim.node?.membership.leaseLeftMs() ?? 0, 0);
    const config = node.membership.config();
    t.deepEqual([config.nodes.map(({ id }) => id), config.nsds[2].servers], [[1, 2, 4], [4]]);
    t.deepEqual(
      config.settings.map(({ value }) => value),
      ['node1'],
    );
    t.deepEqual(await node.membership.voters(), [1, 2]);
    t.deepEqual((await cluster.hosts[0].host.groupState(5000)).voters, [1, 2, 4]);
    t.is(`${await new Paths(heir.fs).read('/file')}`, 'kept');
  });
}

simulated(
  "each node sees its own settings, and a temporary one ends with the node's incarnation",
  {},
  async (t, cluster, node) => {
    const set = async (text, scope) => {
      await node.membership.change((draft) => applyChanges(draft, readAssignments(text).changes, scope));
      await cluster.sleep(100);
    };
    const mebibytes = () => cluster.hosts.map((host) => settingsOf(configOf(host)).pagepoolBytes >> 20);
    await set('pagepool=64M');
    await set('pagepool=8M', { nodes: [2] });
    await set('pagepool=16M', { nodes: [2, 3], transient: true });
    t.deepEqual(mebibytes(), [64, 16, 16]);
    await cluster.hosts[1].stop();
    await cluster.hosts[1].start();
    await until(cluster, () => cluster.isWhole());
    t.deepEqual(mebibytes(), [64, 8, 16]);
    await set('pagepool=DEFAULT', { nodes: [1] });
    await set('pagepool=DELETE', { nodes: [3] });
    t.deepEqual(mebibytes(), [256, 8, 64]);
    await set('pagepool=default');
    t.deepEqual(node.membership.config().settings, []);
  },
);
