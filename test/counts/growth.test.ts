/** Three quorum nodes with a disk each, and any number of clients. `NODES` sets the size of the large cluster. */
import test, { type ExecutionContext } from 'ava';
import { SimCluster } from '../sim/cluster.js';
import { Paths } from '../sim/paths.js';
import { type Counts, checkBudget, describe, total } from './budget.js';
import { Meter } from './meter.js';
import { BYTES_PER_DIRECTORY, FILES_PER_DIRECTORY, readTree, removeTree, untar } from './workloads.js';

const QUORUM_NODES = 3;
const NODES = Number(process.env.NODES ?? 100);
const DIRECTORIES = 5;
/** Too small for every node of the large cluster to have a lease of the largest size. */
const DISK_BYTES = 1 << 30;

/** Every node unpacks a tree in its own directory, syncs, reads and removes it. Resolves with the messages per file. */
async function messagesPerFile(t: ExecutionContext, size: number): Promise<Counts> {
  const cluster = await SimCluster.create({ clients: size - QUORUM_NODES, diskBytes: DISK_BYTES, blockBytes: 1 << 20 });
  const nodes = cluster.hosts.map(({ fs }) => new Paths(fs));
  const meter = new Meter(cluster);
  const work = async (node: Paths, home: number) => {
    // In lockstep, the nodes would share more appends to the log than real ones do.
    await cluster.sleep(100 * cluster.random());
    await untar(cluster, node, `${home}/tree`, DIRECTORIES);
    await node.fs.syncDirectory(await node.resolve(`${home}`));
    t.is(await readTree(cluster, node, `${home}/tree`), DIRECTORIES * BYTES_PER_DIRECTORY);
    await removeTree(cluster, node, `${home}/tree`);
  };
  await cluster.run(() => Promise.all(nodes.map((node, home) => node.mkdir(`${home}`))));
  const { messages, background } = await cluster.run(() => meter.measure(() => Promise.all(nodes.map(work))));
  t.deepEqual(cluster.errors(), []);
  // A node renews every 0.7 s, and the manager first has both followers confirm that it leads. Two groups beat besides.
  checkBudget(t, background, { renewals: [size, 1.6 * size], heartbeats: [1, 25 + 3.2 * size] });
  const files = size * DIRECTORIES * FILES_PER_DIRECTORY;
  const perFile = Object.fromEntries(Object.entries(messages).map(([name, count]) => [name, count / files]));
  if (process.env.SHOW_COUNTS) t.log(`${size} nodes, per file: ${describe({ ...perFile, total: total(perFile) })}`);
  return perFile;
}

test(`a file costs no more messages among ${NODES} nodes than among ${QUORUM_NODES}`, async (t) => {
  const [few, many] = [await messagesPerFile(t, QUORUM_NODES), await messagesPerFile(t, NODES)];
  const counted = `few: ${describe(few)}\nmany: ${describe(many)}`;
  t.true(total(many) <= 1.05 * total(few), counted);
  t.true(total(many) > total(few) / 2, counted);
  t.is(many['space.recall'], undefined, counted);
});
