import type { Codec } from './codec.js';
import type { Lane } from './transport.js';

/** A remote procedure. A top-level `bytes payload` field of either message travels beside the encoder, uncopied. */
export interface Method<Request, Reply> {
  readonly name: string;
  readonly request: Codec<Request>;
  readonly reply: Codec<Reply>;
  readonly lane: Lane;
}

export function defineMethod<Request, Reply>(
  name: string,
  request: Codec<Request>,
  reply: Codec<Reply>,
  lane: Lane = 'control',
): Method<Request, Reply> {
  return { name, request, reply, lane };
}

/**
 * A failed call. Handlers throw it with codes of their own, which reach the caller. RPC itself uses:
 *
 * - `timeout`, `unreachable`: the handler may or may not have run, or may still run.
 * - `busy`, `unknown-method`, `malformed`, `too-large`, `closed`: the handler did not run.
 * - `internal`: the handler threw something else, or its reply was unusable.
 *
 * When a handler lets a "did not run" error from a call of its own escape, its caller gets `unreachable`.
 */
export class RpcError extends Error {
  constructor(
    readonly code: string,
    message: string = code,
  ) {
    super(message);
  }
}

export function hasCode(error: unknown, ...codes: string[]): error is RpcError {
  return error instanceof RpcError && codes.includes(error.code);
}
