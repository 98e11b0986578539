/** What the NSD commands' arguments have in common. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import type { NsdStanza } from '../../stanzas/disk-list.js';
import { at } from '../../stanzas/mistakes.js';
import { resolveNodes } from '../node-list.js';

const BASE_TIMEOUT_MS = 90_000;
const TIMEOUT_PER_DISK_MS = 60_000;

/** Disks are dealt with one by one, and each may be slow. */
export function timeoutFor(disks: readonly unknown[]): number {
  return BASE_TIMEOUT_MS + disks.length * TIMEOUT_PER_DISK_MS;
}

export function serversOf(
  config: ClusterConfig,
  { where, servers }: Pick<NsdStanza, 'where' | 'servers'>,
): NodeId[] | undefined {
  return servers?.flatMap((name) => at(where, () => resolveNodes(config, [name]).map(({ id }) => id)));
}

/** For `"a;b"`. */
export function splitNames(list: string): string[] {
  const names = list.split(/[;,\s]+/).filter((name) => name !== '');
  if (names.length === 0) throw new Error('name at least one NSD');
  return [...new Set(names)];
}
