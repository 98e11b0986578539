/**
 * The NSD protocol. Beside the codes of RPC itself, a server fails calls with:
 *
 * - `fenced`: the writer's incarnation has ended.
 * - `disk-failed`: the disk is out of service. A write may have landed in part, or may still.
 * - `io-error`: this read failed.
 * - `not-serving`: this node does not serve that NSD, or not yet, or not in that tenure.
 * - `bad-range`: the request reaches outside the disk's data.
 * - `stale-config`: the server could not fetch the configuration that a request names.
 * - `refused`: a disk cannot be labelled or wiped. The message says why.
 */
import { defineMethod, type Method } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import {
  DiskFacts,
  DiskRequest,
  FenceReply,
  FenceRequest,
  FindReply,
  FindRequest,
  LabelRequest,
  ReadReply,
  ReadRequest,
  VersionRequest,
  WipeRequest,
  WriteRequest,
} from './nsd.generated.js';

/** For one read or write. */
export const MAX_TRANSFER_BYTES = 8 << 20;

export interface WriteRange {
  readonly offset: number;
  readonly data: Uint8Array;
}

export const READ: Method<ReadRequest, ReadReply> = defineMethod('nsd.read', ReadRequest, ReadReply, 'bulk');
export const WRITE: Method<WriteRequest, Empty> = defineMethod('nsd.write', WriteRequest, Empty, 'bulk');
/** Shares the lane of the writes, so that none of the earlier ones can start after it. */
export const SETTLE: Method<DiskRequest, FenceReply> = defineMethod('nsd.settle', DiskRequest, FenceReply, 'bulk');
/** Takes the whole path of a write, lane and flush included, and changes no data. */
export const PROBE: Method<DiskRequest, Empty> = defineMethod('nsd.probe', DiskRequest, Empty, 'bulk');
export const FENCE: Method<FenceRequest, FenceReply> = defineMethod('nsd.fence', FenceRequest, FenceReply);

export const LABEL: Method<LabelRequest, DiskFacts> = defineMethod('nsd.label', LabelRequest, DiskFacts);
export const FIND: Method<FindRequest, FindReply> = defineMethod('nsd.find', FindRequest, FindReply);
export const WIPE: Method<WipeRequest, Empty> = defineMethod('nsd.wipe', WipeRequest, Empty);
/** Is answered once the node has that configuration. */
export const CATCH_UP: Method<VersionRequest, Empty> = defineMethod('nsd.catch-up', VersionRequest, Empty);
