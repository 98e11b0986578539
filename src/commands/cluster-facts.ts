/** What several commands derive from the configuration. */
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import type { NsdConfig } from '../../cluster/membership/nsd-config.generated.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import type { LocalView } from '../daemon/admin-calls.js';
import type { AdminClient } from '../daemon/admin-client.js';

export function majorityOf(count: number): number {
  return Math.floor(count / 2) + 1;
}

export function nodeWithId(config: ClusterConfig, id: NodeId | undefined): NodeConfig | undefined {
  return config.nodes.find((node) => node.id === id);
}

export function disksOf(config: ClusterConfig, fileSystem: number): NsdConfig[] {
  return config.nsds.filter((disk) => disk.fileSystem === fileSystem);
}

export function holdsMetadata({ usage }: NsdConfig): boolean {
  return usage === 'data-and-metadata' || usage === 'metadata-only';
}

export function kibibytes(bytes: number): number {
  return Math.floor(bytes / 1024);
}

export function percent(part: number, whole: number): number {
  return whole > 0 ? Math.round((100 * part) / whole) : 0;
}

/** Without a daemon, from what the last one saved. */
export async function viewOrSaved(admin: AdminClient): Promise<LocalView & { daemonRuns: boolean }> {
  try {
    return { ...(await admin.call('view', {})), daemonRuns: true };
  } catch (error) {
    if (!hasCode(error, 'no-daemon')) throw error;
    const { LocalState } = await import('../daemon/local-state.js');
    const { member } = (await LocalState.read(admin.home)).values;
    if (!member) throw error;
    const report = { state: 'down' as const, mounted: [], changing: false, problem: '' };
    return { ...member, report, clusterManager: 0, upDisks: [], daemonRuns: false };
  }
}
