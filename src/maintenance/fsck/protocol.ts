import { defineMethod, type Method } from '../../../cluster/rpc/method.js';
import { Empty } from '../../../cluster/rpc/rpc.generated.js';
import type { Runtime } from '../../../cluster/runtime/runtime.js';
import { groupOf } from '../../manager/protocol.js';
import { CheckReply, CheckRequest, DigestReply, DigestRequest } from './fsck.generated.js';

/** A question about long work is answered when the work is done, or after this long. */
export const POLL_MS = 1000;
export const POLL_TIMEOUT_MS = 3 * POLL_MS;
export const RETRY_MS = 100;
/** Work that nobody has asked after for this long is dropped, and its snapshot with it. */
export const ABANDON_MS = 30_000;

export const checkMethod = (fileSystem: number): Method<CheckRequest, CheckReply> =>
  defineMethod(`${groupOf(fileSystem)}/fsck`, CheckRequest, CheckReply);
export const digestMethod = (fileSystem: number): Method<DigestRequest, DigestReply> =>
  defineMethod(`${groupOf(fileSystem)}/digest`, DigestRequest, DigestReply);
/** Tells a member that its state at the marker was outvoted. */
export const discardMethod = (fileSystem: number): Method<DigestRequest, Empty> =>
  defineMethod(`${groupOf(fileSystem)}/discard`, DigestRequest, Empty);

export const randomId = (runtime: Runtime): number => Math.floor(runtime.random() * 2 ** 48);
