import { readLabel } from '../../../cluster/nsd/label.js';
import { createNsd, createNsds } from '../../../src/node/create-nsd.js';
import { deleteNsds } from '../../../src/node/delete-nsd.js';
import { SimDevice } from '../../sim/device.js';
import { scenario } from '../../sim/scenario.js';

function plugIn(cluster, ...ids) {
  const device = new SimDevice(32 << 20, cluster.random);
  for (const id of ids) cluster.hosts[id - 1].device = device;
  return { device, label: () => readLabel(device.open(cluster.hosts[0].process)) };
}

const on = (id) => ({ where: `line ${id}`, name: `new${id}`, path: 'disk', servers: [id] });

scenario(
  'a shared disk that is listed under two servers is labelled for neither',
  { clients: 2 },
  async (t, cluster) => {
    const { node } = cluster.hosts[0];
    const { label } = plugIn(cluster, 4, 5);
    const creating = createNsds(node, { disks: [on(4), on(5)], overwrite: true });
    await t.throwsAsync(creating, { message: /^line 5: on node5, disk is already NSD new4/ });
    t.is(await label(), undefined);
    t.is(node.membership.config().nsds.length, 3);
  },
);

scenario('a server that is down keeps every disk from being labelled', { clients: 2 }, async (t, cluster) => {
  const { device } = plugIn(cluster, 4);
  cluster.hosts[4].kill();
  await t.throwsAsync(createNsds(cluster.hosts[0].node, { disks: [on(4), on(5)] }), {
    message: 'line 5: node5 does not answer',
  });
  t.is(device.counts.writes, 0);
});

scenario(
  'createNsd completes a call that was cut short, and takes no other label',
  { clients: 1 },
  async (t, cluster) => {
    const { node } = cluster.hosts[3];
    const { label } = plugIn(cluster, 4);
    const wanted = { name: 'new', path: 'disk', failureGroup: '4' };
    await createNsd(node, wanted);
    await t.throwsAsync(createNsd(node, { ...wanted, name: 'other' }), { message: /already NSD new of this cluster/ });
    await node.membership.change((config) => config.nsds.pop());
    await t.throwsAsync(createNsd(node, { ...wanted, name: 'other' }), { message: /already labelled/ });
    await createNsd(node, wanted);
    t.is((await label()).volumeId, node.membership.config().nsds.at(-1).volumeId);
  },
);

scenario('deleting an NSD spares a file system that has since been made on it', { clients: 1 }, async (t, cluster) => {
  const { node, process } = cluster.hosts[3];
  const { device, label } = plugIn(cluster, 4);
  await createNsds(node, { disks: [on(4)] });
  await cluster.sleep(1000);
  const [disk, theirs] = [device.open(process), Buffer.alloc(4096, 'XFSB')];
  const offsets = [0, device.sizeBytes - theirs.length];
  for (const offset of offsets) await disk.write(offset, theirs);
  t.deepEqual(await deleteNsds(node, [{ name: 'new4' }]), []);
  t.is(await label(), undefined);
  for (const offset of offsets) t.true(theirs.equals(await disk.read(offset, theirs.length)));
});
