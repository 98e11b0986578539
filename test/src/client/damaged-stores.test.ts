import { inodeKey, superblockKey } from '../../../src/metadata/keys.js';
import { scenario } from '../../sim/scenario.js';

const VITAL = [
  ['cluster-state', 'state'],
  ['fs1-state', superblockKey],
];

for (const [store, key] of VITAL) {
  scenario(`a node that finds a bad value in ${store} as it starts rebuilds the store`, {}, async (t, cluster, a) => {
    const host = cluster.hosts[1];
    await cluster.sleep(2000);
    host.kill();
    host.stores.rot(store, key);
    await host.start();
    await a.write('f', 'after', { sync: true });
    t.is(`${await a.read('f')}`, 'after');
  });

  for (const index of [0, 1]) {
    scenario(
      `node ${index + 1} finds a bad value in ${store} while it runs, and goes on`,
      {},
      async (t, cluster, ...paths) => {
        const { stores, node } = cluster.hosts[index];
        const incarnation = node.membership.incarnation();
        await cluster.sleep(2000);
        stores.rot(store, key);
        await node.membership.change((config) => Object.assign(config, { name: 'renamed' }));
        await paths[2].write('f', 'after', { sync: true });
        t.is(`${await paths[index].read('f')}`, 'after');
        t.is(node.membership.incarnation(), incarnation);
      },
    );
  }
}

scenario('a read that meets a bad value at the manager is answered by the next one', {}, async (t, cluster, a, b) => {
  await a.write('f', 'kept', { sync: true });
  const { ino } = await cluster.hosts[0].fs.lookup(3, 'f');
  await cluster.sleep(2000);
  cluster.manager().stores.rot('fs1-state', inodeKey(ino));
  t.is(`${await b.read('f')}`, 'kept');
});
