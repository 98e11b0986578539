/**
 * A check is a comparison of the replicas and then one round, which examines a snapshot. With repairs, rounds follow
 * each other until one changes nothing: that mends what an earlier repair uncovered, and shows which repairs worked.
 */
import { messageOf, sleep } from '../../../cluster/runtime/runtime.js';
import type { Catalog } from '../../metadata/catalog.js';
import { checkBlocks } from './blocks.js';
import { checkCatalog, hasRearranged, notesOn } from './catalog.js';
import { takeCensus } from './census.js';
import { CopyCheck } from './copies.js';
import { checkEntries } from './entries.js';
import { checkExtents } from './extents.js';
import { Findings, type Fix, MAX_LISTED_PROBLEMS } from './findings.js';
import type { CheckReport, Counts } from './fsck.generated.js';
import { checkInodes } from './inodes.js';
import type { Job } from './job.js';
import { describeFindings } from './paths.js';
import { checkReplicas } from './replicas.js';
import { Round } from './round.js';
import { checkTotals, recountUsage } from './totals.js';
import { checkVersions } from './versions.js';

const MAX_REPAIR_ROUNDS = 10;
const SECOND_TRY_MS = 500;

interface Examination {
  readonly findings: Findings;
  readonly catalog: Catalog;
  readonly notes: string[];
  /** The listed problems by their subjects. */
  readonly texts: Map<string, string>;
  readonly counts: Omit<Counts, 'replicas'>;
}

export async function runCheck(job: Job): Promise<CheckReport> {
  const agreement = await checkReplicas(job);
  const repair = job.repair && agreement.agreed;
  const copies = new CopyCheck(job);
  let last = await examine(job, copies, repair);
  const earlier = new Map<string, string>();
  let mostFound = last.findings.count;
  for (let rounds = 0; rounds < MAX_REPAIR_ROUNDS && (await applyFixes(job, last)); rounds++) {
    for (const [subject, text] of last.texts) {
      if (earlier.size < MAX_LISTED_PROBLEMS && !earlier.has(subject)) earlier.set(subject, text);
    }
    last = await examine(job, copies, repair);
    mostFound = Math.max(mostFound, last.findings.count);
  }
  // What remains comes first, so that a list which is cut short never looks all repaired.
  const remaining = [...last.texts.values()].map((text) => ({ text, repaired: false }));
  const gone = [...earlier]
    .filter(([subject]) => !last.texts.has(subject))
    .map(([, text]) => ({ text, repaired: true }));
  const listed = [...remaining, ...gone].slice(0, MAX_LISTED_PROBLEMS);
  return {
    problems: [...agreement.problems, ...listed],
    omittedProblems: Math.max(mostFound, remaining.length + gone.length) - listed.length,
    counts: { ...last.counts, replicas: agreement.compared },
    notes: last.notes,
  };
}

async function examine(job: Job, copies: CopyCheck, repair: boolean): Promise<Examination> {
  job.requireWanted();
  const snapshot = job.manager.replica.snapshot();
  try {
    const round = new Round(job, snapshot, new Findings(repair));
    await (job.usageOnly ? recountUsage(round) : checkAll(round, copies));
    const { findings, catalog, counts } = round;
    return { findings, catalog, counts, notes: notesOn(round), texts: await describeFindings(round) };
  } finally {
    await snapshot.close();
  }
}

async function checkAll(round: Round, copies: CopyCheck): Promise<void> {
  await takeCensus(round);
  checkCatalog(round);
  await checkEntries(round);
  await checkBlocks(round);
  await checkVersions(round);
  await checkInodes(round);
  await checkTotals(round, await checkExtents(round));
  await copies.check(round);
}

/** Returns whether another round is worth while. */
async function applyFixes(check: Job, { findings, catalog }: Examination): Promise<boolean> {
  let [compared, outdated] = [catalog, false];
  const isOutdated = (): boolean => {
    const now = check.manager.catalog();
    outdated ||= now !== compared && hasRearranged(catalog, now);
    compared = now;
    return outdated;
  };
  const job = { ...check, isOutdated };
  const { runtime, fileSystem } = job.context;
  const fixes = findings.takeFixes();
  let left = await tryEach(job, fixes);
  if (left.length > 0) {
    // A disk gives no space until its server has confirmed the latest fence, which the first request sets off.
    await sleep(runtime.clock, SECOND_TRY_MS);
    const again = left.filter(({ stage }) => stage === 'copies');
    left = [...left.filter(({ stage }) => stage !== 'copies'), ...(await tryEach(job, again))];
  }
  if (left.length === fixes.length) return outdated;
  await job.volume.commit();
  await job.manager.quotas.refresh();
  runtime.log.info(`mmfsck made ${fixes.length - left.length} repairs to ${fileSystem().name}`);
  return true;
}

/** Returns those that did nothing. */
async function tryEach(job: Job, fixes: readonly Fix[]): Promise<Fix[]> {
  const { runtime, fileSystem } = job.context;
  const left: Fix[] = [];
  for (const fix of fixes) {
    job.requireWanted();
    if (fix.stage !== 'copies' && job.isOutdated?.()) {
      left.push(fix);
      continue;
    }
    const applied = await fix.apply(job).catch((error) => {
      runtime.log.warn(`a repair of ${fileSystem().name} failed: ${messageOf(error)}`);
      return false;
    });
    if (!applied) left.push(fix);
  }
  return left;
}
