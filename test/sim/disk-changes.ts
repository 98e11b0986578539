import { addDisks } from '../../src/maintenance/disks/add.js';
import { changeDisks } from '../../src/maintenance/disks/change.js';
import { deleteDisks, replaceDisk } from '../../src/maintenance/disks/remove.js';
import { restripe } from '../../src/maintenance/disks/restripe.js';
import { listJobs, watchJob } from '../../src/maintenance/jobs/jobs.js';
import type { SimCluster, SimHost } from './cluster.js';

const JOB_WAIT_MS = 12_000;

const stanzaOf = ({ id }: SimHost) => ({ where: 'sim', nsd: `node${id}_d1`, failureGroup: `${id}` });

/** The id that a host's disk has now. A disk gets a new one whenever it is deleted. */
export function diskIdOf(owner: SimHost): number | undefined {
  return owner.node?.membership.config().nsds.find(({ name }) => name === stanzaOf(owner).nsd)?.id;
}

/**
 * An administrator who, amid the faults, deletes one disk, has it replace another, and rebalances. Any of that may be
 * refused or cut short. In the end all disks are back.
 */
export async function changeSomeDisks(cluster: SimCluster, counts: Record<string, number>): Promise<void> {
  const { hosts, random, scheduler } = cluster;
  const pick = (items) => items[Math.floor(random() * items.length)];
  /** On any node, which may die under it. */
  const attempt = async (work) => {
    const host = pick(hosts.filter(({ isServing }) => isServing));
    const refused = (error) => (error instanceof TypeError ? Promise.reject(error) : undefined);
    const result = await host?.call(() => work(host.host)).catch(refused);
    await cluster.sleep(result ? 0 : 200);
    return result;
  };
  const runJob = async (kind: string, start) => {
    const started = await attempt(start);
    for (const deadline = scheduler.now + JOB_WAIT_MS; started && scheduler.now < deadline; ) {
      const state = (await attempt((host) => watchJob(host, started.job)))?.state ?? 'running';
      if (state === 'done') counts[kind] = (counts[kind] ?? 0) + 1;
      if (state !== 'running') return;
    }
  };
  const first = pick(hosts);
  const second = pick(hosts.filter((host) => host !== first));
  await runJob('deleteDisk', (host) => deleteDisks(host, { disks: [stanzaOf(first).nsd] }));
  await runJob('replaceDisk', (host) =>
    replaceDisk(host, { disk: stanzaOf(second).nsd, replacement: stanzaOf(first) }),
  );
  /** Resolves with whether there was nothing to do. */
  const restore = async (host) => {
    const { nsds } = await host.membership.change(() => {});
    const odd = hosts.filter((_, index) => nsds[index].fileSystem === 0 || nsds[index].status !== 'ready');
    for (const owner of odd) {
      if (nsds[owner.id - 1].fileSystem === 0) await addDisks(host, { nsds: [stanzaOf(owner)], pools: [] });
      else await changeDisks(host, { action: 'resume', disks: [stanzaOf(owner)] });
    }
    return odd.length === 0 && (await listJobs(host)).every(({ state }) => state !== 'running');
  };
  while (!(await attempt(restore)));
  await runJob('rebalance', (host) => restripe(host, { mode: 'balance' }));
  while (!(await attempt(restore)));
}
