import test from 'ava';
import { checkFileSystem } from '../../src/maintenance/fsck/fsck.js';
import { SimCluster } from './cluster.js';
import { Paths } from './paths.js';

/** A test on a simulated cluster. The body gets each node's `Paths`; the file system must end up clean. */
export function scenario(title: string, options, body): void {
  test(title, async (t) => {
    const cluster = await SimCluster.create(options);
    await cluster.run(async () => {
      await body(t, cluster, ...cluster.hosts.map(({ fs }) => new Paths(fs)));
      await Promise.all(cluster.hosts.filter(({ node }) => !node).map((host) => host.start()));
      while (!cluster.isWhole()) await cluster.sleep(100);
      await cluster.sleep(10_000);
      t.deepEqual((await checkFileSystem(cluster.hosts[0].host, { repair: false })).problems, []);
    }, 600_000);
    t.deepEqual(cluster.errors(), []);
  });
}

/** The names of the calls that a host makes to its manager or to disks while the work runs. */
export async function callsOf({ node: { rpc } }, work): Promise<string[]> {
  const names = [];
  const { call } = rpc;
  rpc.call = (to, method, ...rest) => {
    if (/^(fs\d+\/|nsd\.)/.test(method.name)) names.push(method.name.replace(/^fs\d+\//, ''));
    return call.call(rpc, to, method, ...rest);
  };
  await work();
  rpc.call = call;
  return names;
}

export async function codeOf(work): Promise<string | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    return error.code;
  }
}
