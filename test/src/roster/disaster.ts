import { nodeOf } from '../../../cluster/membership/cluster-view.js';
import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { carryOut, planForce } from '../../../src/roster/force-quorum.js';
import { survivorOn } from '../../../src/roster/survivor.js';
import { SimCluster } from '../../sim/cluster.js';
import { SimProcess } from '../../sim/process.js';

export const configOf = (host) => host.node?.membership.config() ?? ClusterConfig.decode(host.savedConfig);

/** A simulated cluster whose nodes, as daemons do, talk only to those whose keys they have. */
export async function keyedCluster(options): Promise<SimCluster> {
  const cluster = await SimCluster.create(options);
  const { network, hosts } = cluster;
  const send = network.send.bind(network);
  const admits = (host, guest) => nodeOf(configOf(hosts[host - 1]), guest)?.peerId === `key${guest}`;
  network.send = (sender, to, ...rest) => {
    if (admits(sender.node, to) && admits(to, sender.node)) send(sender, to, ...rest);
  };
  return cluster;
}

export async function until(cluster: SimCluster, condition: () => unknown): Promise<void> {
  for (let waitedMs = 0; !(await condition()); waitedMs += 100) {
    if (waitedMs > 60_000) throw new Error(`not within a minute: ${condition}`);
    await cluster.sleep(100);
  }
}

/**
 * Shuts the survivors down and forces their quorum. With `crashAt`, all of them die in the middle of that durable
 * write, counted from 1, and the result is `undefined`.
 */
export async function force(cluster: SimCluster, lost: number[], { abandon = [], crashAt = 0 } = {}) {
  const hosts = cluster.hosts.filter(({ id }) => !lost.includes(id));
  await Promise.all(hosts.filter(({ node }) => node).map((host) => host.stop()));
  const process = new SimProcess(cluster.scheduler, 'force', 1);
  const crash = Promise.withResolvers<undefined>();
  let writes = 0;
  const counted =
    (write) =>
    (...words) => {
      const done = write(...words);
      if (++writes !== crashAt) return done;
      process.kill();
      crash.resolve(undefined);
      return new Promise(() => {});
    };
  const survivorOf = (host) => {
    const stores = host.stores.provider(process);
    const open = async (name) => {
      const store = await stores.open(name);
      return { ...store, write: counted(store.write) };
    };
    return survivorOn({
      self: host.id,
      stores: { ...stores, open, discard: counted(stores.discard) },
      config: () => configOf(host),
      saveConfig: counted(async (config) => {
        host.savedConfig = ClusterConfig.encode(config);
      }),
    });
  };
  const survivors = new Map(hosts.map((host) => [host.id, survivorOf(host)]));
  const plan = await planForce(survivors, { lost, abandon });
  return Promise.race([carryOut(survivors, plan).then(() => plan), crash.promise]);
}

export async function startAll(cluster: SimCluster, ids: number[]): Promise<void> {
  const hosts = ids.map((id) => cluster.hosts[id - 1]);
  await Promise.all(hosts.map((host) => host.start()));
  await until(cluster, () => hosts.every(({ host }) => host.volume.current));
}
