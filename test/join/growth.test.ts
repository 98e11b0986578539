import test from 'ava';
import { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { firstConfig } from '../../cluster/membership/first-config.js';
import { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { growFileSystem, tieBreakers } from '../../src/join/growth.js';
import { failureGroupOfHost } from '../../src/join/own-disks.js';
import { admitNode } from '../../src/node/add-node.js';
import { createFileSystem } from '../../src/node/create-file-system.js';
import { createNsd } from '../../src/node/create-nsd.js';
import { SimCluster, SimHost } from '../sim/cluster.js';

const describe = (id) => ({ name: `node${id}`, peerId: `key${id}`, host: `node${id}`, port: 1191, quorum: false });

/** Edits a configuration as a host does that joins with one disk. */
function arrive(config, id, group = undefined): void {
  admitNode(config, describe(id)).incarnation = id;
  const failureGroup = group ?? failureGroupOfHost(config, id);
  const disk = { id: ++config.lastNsdId, name: `disk${id}`, servers: [id], pool: 'system', failureGroup };
  config.nsds.push({ ...NsdConfig.decode(new Uint8Array()), ...disk });
  growFileSystem(config, 'fs0', [disk.name]);
}

/** As `shoal init` leaves it. */
async function clusterOfOne(): Promise<SimCluster> {
  const cluster = new SimCluster(1, undefined);
  const host = new SimHost(cluster, 1, 32 << 20);
  cluster.hosts.push(host);
  host.savedConfig = ClusterConfig.encode(firstConfig({ name: 'sim', id: '1', node: describe(1) }));
  await cluster.run(async () => {
    await host.start({ found: true });
    while (host.node.membership.incarnation() === 0) await cluster.sleep(10);
    await createNsd(host.node, { name: 'disk1', path: 'disk', failureGroup: '1' });
    await createFileSystem(host.node, { name: 'fs0', disks: ['disk1'] });
    while (!cluster.isWhole()) await cluster.sleep(10);
  });
  return cluster;
}

async function configOfOne() {
  const cluster = await clusterOfOne();
  return structuredClone(cluster.hosts[0].node.membership.config());
}

test('the votes follow the failure groups: one, two, three, and then five', async (t) => {
  const config = await configOfOne();
  const counts = [2, 3, 4, 5, 6].map((id) => {
    arrive(config, id);
    return [config.nodes.filter(({ quorum }) => quorum).length, config.fileSystems[0].members.length];
  });
  t.deepEqual(
    counts,
    [2, 3, 3, 5, 5].map((count) => [count, count]),
  );
});

test('a host in a known failure group gets no vote, but may break a tie', async (t) => {
  const config = await configOfOne();
  arrive(config, 2, '1');
  t.deepEqual([config.nodes[1].quorum, tieBreakers(config, 'fs0')], [false, []]);
  arrive(config, 3, '4');
  t.deepEqual(tieBreakers(config, 'fs0'), [config.nodes[1]]);
  arrive(config, 4);
  t.deepEqual([config.fileSystems[0].members, tieBreakers(config, 'fs0')], [[1, 3, 4], []]);
});

test('a newcomer that is given its votes and never comes costs neither quorum', async (t) => {
  const cluster = await clusterOfOne();
  const [{ node, host }] = cluster.hosts;
  await cluster.run(async () => {
    await node.membership.change((config) => arrive(config, 2));
    await cluster.sleep(30_000);
    t.true(node.membership.config().nodes[1].quorum);
    t.deepEqual([await node.membership.voters(), (await host.groupState(1000)).voters], [[1], [1]]);
  });
});
