/** The start of mmdeldisk and mmrpldisk: the checks, the disks' status, and then the job that does the work. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { isUp } from '../../../cluster/nsd/serving.js';
import { assignDisks } from '../../node/disk-roles.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import type { NsdStanza } from '../../stanzas/disk-list.js';
import { type JobOptions, requireUnsuspended, startJob } from '../jobs/jobs.js';
import { requireUp } from './add.js';
import { checkVacating, fetchUsedBytes, requireOtherCopies, settleMembers } from './checks.js';
import { diskNamed, fileSystemIn, namesOf, othersUp } from './disk-facts.js';

export interface Deletion extends JobOptions {
  readonly disks: readonly string[];
  /** They are gone for good, and are not read. */
  readonly permanent?: boolean;
  /** Data that cannot be read from any disk is given up. */
  readonly acceptLoss?: boolean;
  /** Only data that has no other copy is copied before the disks leave. */
  readonly minimal?: boolean;
  readonly rebalance?: boolean;
}

export interface Replacement extends JobOptions {
  readonly disk: string;
  /** What it leaves out is as the old disk has it. */
  readonly replacement: NsdStanza;
  readonly verify?: boolean;
}

export interface Started {
  readonly job: number;
  readonly notes: string[];
}

export async function deleteDisks(host: FileSystemHost, deletion: Deletion): Promise<Started> {
  const { permanent = false, acceptLoss = false, minimal = false, rebalance = false } = deletion;
  const used = await fetchUsedBytes(host);
  let disks: NsdConfig[] = [];
  let notes: string[] = [];
  const edit = (config: ClusterConfig): void => {
    const fileSystem = fileSystemIn(config, host);
    if (minimal && fileSystem.strictness === 'always')
      throw new Error(`${fileSystem.name} has -K always, which -m would break`);
    disks = [...new Set(deletion.disks)].map((name) => diskNamed(config, fileSystem, name));
    for (const disk of disks) disk.status = 'being-emptied';
    notes = checkVacating(config, fileSystem, { disks, used, minimal, acceptLoss });
    settleMembers(config, fileSystem);
  };
  const draft = await rehearse(host, edit);
  const unread = disks.filter((disk) => permanent || !isUp(draft, disk));
  if (acceptLoss && !permanent && unread.length > 0) {
    throw new Error(`${namesOf(unread)} cannot be read at all: give -p if that is for good`);
  }
  const advice = 'start the disks that hold it and delete without -p, or give it up with -p --accept-loss';
  if (!acceptLoss) await requireOtherCopies(host, unread, othersUp(draft, fileSystemIn(draft, host), unread), advice);
  await host.membership.change(edit);
  const removal = { disks: disks.map(({ id }) => id), permanent, acceptLoss, minimal, rebalance };
  return { job: (await startJob(host, { title: `delete ${namesOf(disks)}`, removal }, deletion)).id, notes };
}

/** Run again, it goes on with a replacement that was cut short. */
export async function replaceDisk(host: FileSystemHost, request: Replacement): Promise<Started> {
  const { replacement: stanza, verify = true } = request;
  const used = await fetchUsedBytes(host);
  let pair: NsdConfig[] = [];
  let notes: string[] = [];
  const edit = (config: ClusterConfig): void => {
    const fileSystem = fileSystemIn(config, host);
    const old = diskNamed(config, fileSystem, request.disk);
    const fresh = takeReplacement(config, fileSystem, old, stanza);
    if (verify) requireUp(config, [fresh]);
    old.status = 'replacing';
    fresh.status = 'replacement';
    pair = [old, fresh];
    notes = checkVacating(config, fileSystem, { disks: [old], used });
    settleMembers(config, fileSystem);
    if ((stanza.pool ?? old.pool) !== old.pool) notes.push(`${stanza.where}: a replacement joins pool ${old.pool}`);
  };
  const draft = await rehearse(host, edit);
  const unread = pair.slice(0, 1).filter((disk) => !isUp(draft, disk));
  const advice = 'start the disks that hold it, or give it up with mmdeldisk -p --accept-loss';
  await requireOtherCopies(host, unread, othersUp(draft, fileSystemIn(draft, host), unread), advice);
  await host.membership.change(edit);
  const [old, fresh] = pair as [NsdConfig, NsdConfig];
  const flags = { permanent: false, acceptLoss: false, minimal: false, rebalance: false };
  const removal = { disks: [old.id], replacement: fresh.id, ...flags };
  return { job: (await startJob(host, { title: `replace ${old.name} by ${fresh.name}`, removal }, request)).id, notes };
}

function takeReplacement(
  config: ClusterConfig,
  fileSystem: FileSystemConfig,
  old: NsdConfig,
  stanza: NsdStanza,
): NsdConfig {
  const begun = config.nsds.find(({ name }) => name === stanza.nsd);
  if (begun?.fileSystem === fileSystem.id && begun.status === 'replacement' && old.status === 'replacing') return begun;
  const { usage = old.usage, failureGroup = old.failureGroup } = stanza;
  return assignDisks(config, fileSystem, [{ ...stanza, usage, failureGroup, pool: old.pool }], [])
    .disks[0] as NsdConfig;
}

/** Makes the edit on a copy of the newest configuration, so that the quick refusals come before a long scan. */
async function rehearse(host: FileSystemHost, edit: (config: ClusterConfig) => void): Promise<ClusterConfig> {
  const draft = structuredClone(await host.membership.change(() => {}));
  requireUnsuspended(host);
  edit(draft);
  return draft;
}
