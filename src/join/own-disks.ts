/** The defaults for the disks that a host brings. */
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { replaceFile } from '../daemon/durable-file.js';

/** Makes a sparse file, unless the path exists. */
export async function ensureImage(path: string, sizeBytes: number): Promise<void> {
  if (existsSync(path)) return;
  await mkdir(dirname(path), { recursive: true });
  await replaceFile(path, sizeBytes);
}

/** That of the host's other disks, or else one of its own. */
export function failureGroupOfHost(config: ClusterConfig, node: NodeId): string {
  const own = config.nsds.find(({ servers, failureGroup }) => servers[0] === node && failureGroup !== '-1');
  return own?.failureGroup ?? unusedFailureGroup(config, node);
}

/** The node's number if that is free. Otherwise one that no other node would choose at the same time. */
export function unusedFailureGroup(config: ClusterConfig, node: NodeId): string {
  let group = node;
  while (config.nsds.some(({ failureGroup }) => failureGroup === `${group}`)) group += 1000;
  return `${group}`;
}
