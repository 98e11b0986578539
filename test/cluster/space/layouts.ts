import { DATA_START_BYTES } from '../../../cluster/nsd/label.js';

export const MIB = 1 << 20;

/** Each disk is `[failureGroup, sizeMib, changes]`, and has a server of its own unless the changes say otherwise. */
export function disksOf(...descriptions) {
  return descriptions.map(([failureGroup, sizeMib = 1000, changes = {}], index) => ({
    id: index + 1,
    name: `disk${index + 1}`,
    servers: [index + 1],
    failureGroup,
    sizeBytes: DATA_START_BYTES + sizeMib * MIB,
    usage: 'data-only',
    pool: 'system',
    fileSystem: 1,
    status: 'ready',
    ...changes,
  }));
}

/** A cluster in which every server of the disks is active. */
export function configOf(nsds) {
  const nodes = [...new Set(nsds.flatMap(({ servers }) => servers))].map((id) => ({ id, incarnation: id }));
  return { version: 100, settings: [], nodes, nsds };
}
