/** What `mmfsctl`, `mmchqos` and `mmlsqos` need of every node, and how they ask for it. */
import { hasEnded } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig, Suspension } from '../../cluster/membership/file-system-config.generated.js';
import type { Membership } from '../../cluster/membership/membership.js';
import { settingsOf } from '../../cluster/membership/settings.js';
import { defineMethod, type Method, RpcError } from '../../cluster/rpc/method.js';
import { Empty } from '../../cluster/rpc/rpc.generated.js';
import { messageOf, sleep } from '../../cluster/runtime/runtime.js';
import { ATTEMPT_MS } from '../../cluster/session/session-methods.js';
import { Barrier } from '../manager/protocol.generated.js';
import { groupOf, quietMethod } from '../manager/protocol.js';
import type { FileSystemContext } from '../node/context.js';
import { serveWriters } from './clones/writers.js';
import { reachConfig } from './config-wait.js';
import { changeQos, type QosChange } from './qos/limits.js';
import { type QosSample, QosSamples, SampleQuery } from './qos/qos.generated.js';
import type { Volume } from './volume.js';

const RETRY_MS = 100;

export interface NodeSamples {
  readonly node: string;
  /** Absent if the node did not answer. */
  readonly samples?: QosSample[];
}

const barrierMethod = ({ fileSystem }: FileSystemContext): Method<Barrier, Empty> =>
  defineMethod(`${groupOf(fileSystem().id)}/barrier`, Barrier, Empty);
const samplesMethod = ({ fileSystem }: FileSystemContext): Method<SampleQuery, QosSamples> =>
  defineMethod(`${groupOf(fileSystem().id)}/qos-samples`, SampleQuery, QosSamples);

/** Returns the function that ends the service. */
export function serveControls(volume: Volume): () => void {
  const { context } = volume;
  const stops = [
    context.rpc.serve(barrierMethod(context), async ({ configVersion }) => {
      await reachConfig(context, configVersion);
      const session = volume.current;
      if (session && !session.gate.isOpen) {
        await session.gate.drain();
        await session.journal.commit();
      }
      return {};
    }),
    context.rpc.serve(samplesMethod(context), ({ seconds }) => ({ samples: volume.qos.statistics.recent(seconds) })),
    serveWriters(volume),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}

/**
 * Resolves once every active node obeys that configuration; if it is a suspended one, with all its changes committed.
 * A node that dies meanwhile is waited for until its lease ends. One that joins later starts from a newer configuration.
 */
export async function reachAllNodes(context: FileSystemContext, configVersion: number): Promise<void> {
  const { rpc, cluster, runtime } = context;
  const deadline = runtime.clock.now() + settingsOf(cluster.config()).callTimeoutMs;
  const reach = async ({ id, name, incarnation }: NodeConfig): Promise<void> => {
    while (!hasEnded(cluster.config(), incarnation)) {
      try {
        await rpc.call(id, barrierMethod(context), { configVersion }, ATTEMPT_MS);
        return;
      } catch (error) {
        if (runtime.clock.now() >= deadline)
          throw new RpcError('timeout', `${name} did not confirm: ${messageOf(error)}`);
        await sleep(runtime.clock, RETRY_MS);
      }
    }
  };
  await Promise.all(activeNodes(context).map(reach));
}

/** Resolves with the version of the configuration that holds the edit. */
async function editFileSystem(
  membership: Membership,
  { fileSystem }: FileSystemContext,
  edit: (draft: FileSystemConfig, config: ClusterConfig) => void,
): Promise<number> {
  const { id, name } = fileSystem();
  const { version } = await membership.change((config) => {
    const draft = config.fileSystems.find((candidate) => candidate.id === id);
    if (!draft) throw new Error(`file system ${name} has been deleted`);
    edit(draft, config);
  });
  return version;
}

/** A suspension that cannot be confirmed is taken back, since nobody could rely on it. */
export async function setSuspension(membership: Membership, volume: Volume, suspension: Suspension): Promise<void> {
  const { context } = volume;
  let before = suspension;
  const configVersion = await editFileSystem(membership, context, (draft) => {
    [before, draft.suspension] = [draft.suspension, suspension];
  });
  if (suspension === 'none') return reachAllNodes(context, configVersion);
  try {
    await reachAllNodes(context, configVersion);
    await volume.call(({ link }) => link.call(quietMethod, { configVersion }));
  } catch (error) {
    const outcome = await editFileSystem(membership, context, (draft) => {
      if (draft.suspension === suspension) draft.suspension = before;
    }).then(
      () => 'is left as it was',
      () => 'may be partly suspended: run mmfsctl resume',
    );
    throw new Error(`${messageOf(error)}; ${context.fileSystem().name} ${outcome}`);
  }
}

export async function setQos(membership: Membership, context: FileSystemContext, change: QosChange): Promise<void> {
  const version = await editFileSystem(membership, context, (draft, config) => changeQos(config, draft, change));
  await reachAllNodes(context, version);
}

export function gatherSamples(context: FileSystemContext, seconds: number): Promise<NodeSamples[]> {
  const ask = ({ id, name: node }: NodeConfig): Promise<NodeSamples> =>
    context.rpc.call(id, samplesMethod(context), { seconds }, ATTEMPT_MS).then(
      ({ samples }) => ({ node, samples }),
      () => ({ node }),
    );
  return Promise.all(activeNodes(context).map(ask));
}

function activeNodes({ cluster }: FileSystemContext): NodeConfig[] {
  return cluster.config().nodes.filter(({ incarnation }) => incarnation > 0);
}
