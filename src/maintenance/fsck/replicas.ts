/** Compares the members' states, and has a member that is outvoted rebuilt. */
import { RpcError } from '../../../cluster/rpc/method.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import type { Problem } from './fsck.generated.js';
import type { Job } from './job.js';
import { digestMethod, discardMethod, POLL_TIMEOUT_MS, RETRY_MS, randomId } from './protocol.js';

/** How long a member may show no progress: when it does not answer, when it lags, and when it is being rebuilt. */
const SILENT_MS = 5000;
const LAGGING_MS = 30_000;
const REBUILDING_MS = 600_000;
const MAX_MARKERS = 4;

type Answer = { readonly digest: string } | 'does not answer' | 'is too far behind' | 'missed the marker';

interface Comparison {
  readonly marker: number;
  readonly answers: Map<NodeId, Answer>;
  /** The voters that share one digest, if they are a majority; otherwise none. */
  readonly majority: NodeId[];
  /** The others that gave a digest, unless all digests are the same. */
  readonly differing: NodeId[];
}

export interface Agreement {
  readonly problems: Problem[];
  readonly compared: number;
  /** No member is known to differ, so a correction does the same on all of them. */
  readonly agreed: boolean;
}

export async function checkReplicas(job: Job): Promise<Agreement> {
  const { rpc, cluster, fileSystem } = job.context;
  const replicaOn = (node: NodeId): string =>
    `the metadata replica on ${cluster.config().nodes.find(({ id }) => id === node)?.name ?? `node ${node}`}`;
  const outvoted = (node: NodeId): string => `${replicaOn(node)} differs from the majority`;
  const rebuilt = new Set<NodeId>();
  let comparison = await compare(job, rebuilt);
  // One at a time, so that the group never lacks more copies than it must.
  while (job.repair && comparison.majority.length > 0) {
    const { differing, majority, marker } = comparison;
    if (differing.includes(rpc.self)) {
      // The check starts again on the next manager, which has this member rebuilt.
      await job.manager.replica.transferLeadership(majority[0]);
      throw new RpcError('not-leader', outvoted(rpc.self));
    }
    const node = differing.find((each) => !rebuilt.has(each));
    if (node === undefined) break;
    rebuilt.add(node);
    // The next comparison shows whether it happened.
    await rpc.call(node, discardMethod(fileSystem().id), { marker }, POLL_TIMEOUT_MS).catch(() => {});
    comparison = await compare(job, rebuilt);
  }
  const { answers, majority, differing } = comparison;
  const problems: Problem[] = [];
  for (const [node, answer] of answers) {
    if (rebuilt.has(node)) problems.push({ text: outvoted(node), repaired: majority.includes(node) });
    else if (typeof answer === 'string') {
      problems.push({ text: `${replicaOn(node)} is unchecked: the node ${answer}`, repaired: false });
    } else if (differing.includes(node)) {
      const text =
        majority.length > 0 ? outvoted(node) : `${replicaOn(node)} differs from another, and no majority agrees`;
      problems.push({ text, repaired: false });
    }
  }
  const compared = [...answers.values()].filter((answer) => typeof answer !== 'string').length;
  return { problems, compared, agreed: differing.length === 0 };
}

async function compare(job: Job, rebuilding: ReadonlySet<NodeId>): Promise<Comparison> {
  const { runtime, fileSystem } = job.context;
  for (let markers = 1; ; markers++) {
    const marker = randomId(runtime);
    await job.manager.propose({ marker: { id: marker } });
    const { appliedIndex, voters } = job.manager.replica.status();
    const { members } = fileSystem();
    const asking = members.map(async (node) => {
      const answer = await ask(job, node, marker, appliedIndex, rebuilding.has(node));
      return [node, answer] as const;
    });
    const answers = new Map(await Promise.all(asking));
    // A member that restarts or catches up from a snapshot skips the marker.
    if (markers < MAX_MARKERS && [...answers.values()].includes('missed the marker')) continue;
    const camps = new Map<string, NodeId[]>();
    for (const [node, answer] of answers) {
      if (typeof answer !== 'string') camps.set(answer.digest, [...(camps.get(answer.digest) ?? []), node]);
    }
    const isMajority = (camp: NodeId[]): boolean =>
      2 * camp.filter((node) => voters.includes(node)).length > Math.max(voters.length, members.length);
    const majority = [...camps.values()].find(isMajority) ?? [];
    const differing = camps.size > 1 ? [...camps.values()].flat().filter((node) => !majority.includes(node)) : [];
    return { marker, answers, majority, differing };
  }
}

/** The marker is at or before `index` in the log. */
async function ask(job: Job, node: NodeId, marker: number, index: number, rebuilding: boolean): Promise<Answer> {
  const { rpc, runtime, fileSystem } = job.context;
  const { clock } = runtime;
  let heardAt = clock.now();
  let progressAt = clock.now();
  for (let lastIndex = 0; ; ) {
    job.requireWanted();
    const reply = await rpc
      .call(node, digestMethod(fileSystem().id), { marker }, POLL_TIMEOUT_MS)
      .catch(() => undefined);
    if (!reply) {
      if (clock.now() - heardAt > (rebuilding ? LAGGING_MS : SILENT_MS)) return 'does not answer';
      await sleep(clock, RETRY_MS);
      continue;
    }
    if (reply.digest !== '') return reply;
    if (!reply.marked && reply.appliedIndex >= index) return 'missed the marker';
    heardAt = clock.now();
    if (reply.marked || reply.appliedIndex > lastIndex) progressAt = heardAt;
    if (heardAt - progressAt > (rebuilding ? REBUILDING_MS : LAGGING_MS)) return 'is too far behind';
    lastIndex = reply.appliedIndex;
  }
}
