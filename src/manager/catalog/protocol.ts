/** What administrators ask of the manager about filesets and snapshots, and what it asks of sessions for that. */
import { defineMethod } from '../../../cluster/rpc/method.js';
import { Empty } from '../../../cluster/rpc/rpc.generated.js';
import type { Clock } from '../../../cluster/runtime/runtime.js';
import { CatalogRecord } from '../../metadata/catalog.generated.js';
import {
  CatalogReply,
  CatalogRequest,
  DiffPage,
  DiffRequest,
  OpenCount,
  Severance,
} from './catalog-protocol.generated.js';

/** The manager answers within this time, be it only that the work goes on. */
const PATIENCE_MS = 1000;

export const readCatalogMethod = defineMethod('catalog.read', Empty, CatalogRecord);
export const catalogRequestMethod = defineMethod('catalog.request', CatalogRequest, CatalogReply);
export const diffMethod = defineMethod('catalog.diff', DiffRequest, DiffPage);
export const severMethod = defineMethod('catalog.sever', Severance, OpenCount);
export const flushMethod = defineMethod('catalog.flush', Empty, Empty);
/** Which names exist is about to change in every directory. */
export const forgetNamesMethod = defineMethod('catalog.forget-names', Empty, Empty);

/** A request that cannot be carried out, and has changed nothing. */
export class Refusal extends Error {}

/** `undefined` if the work is not over by the time that the manager must answer. */
export async function withinPatience<T>(clock: Clock, work: Promise<T>): Promise<T | undefined> {
  const { promise, resolve } = Promise.withResolvers<undefined>();
  const timer = clock.after(PATIENCE_MS, () => resolve(undefined));
  try {
    return await Promise.race([work, promise]);
  } finally {
    timer.cancel();
  }
}
