import { defineMethod } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import {
  Grant,
  Grants,
  KeptTokens,
  ObjectIds,
  Prefetch,
  Revoke,
  Revokes,
  Token,
  TokenOnObject,
} from './tokens.generated.js';

/** Names what a token covers: an inode, or something else that the file system numbers. */
export type ObjectId = number;

export const LAST_BLOCK = 2 ** 40;
export const NONE: Token = { mode: 'none', start: 0, end: 0 };
export const REFERENCE: Token = { mode: 'reference', start: 0, end: 0 };
export const READ: Token = { mode: 'read', start: 0, end: 0 };
export const EXCLUSIVE: Token = { mode: 'exclusive', start: 0, end: 0 };

export function writeToken(start: number, end: number): Token {
  return { mode: 'write', start, end };
}

/** Whether a holder of this token may cache the object. */
export function allowsCaching(token: Token): boolean {
  return token.mode !== 'none' && token.mode !== 'reference';
}

export function covers(held: Token, wanted: Token): boolean {
  if (held.mode === 'exclusive') return true;
  if (held.mode !== wanted.mode) return false;
  return held.mode !== 'write' || (held.start <= wanted.start && wanted.end <= held.end);
}

export function conflicts(a: Token, b: Token): boolean {
  if (!allowsCaching(a) || !allowsCaching(b)) return false;
  if (a.mode === 'write' && b.mode === 'write') return a.start < b.end && b.start < a.end;
  return a.mode !== 'read' || b.mode !== 'read';
}

export const acquireMethod = defineMethod('token.acquire', TokenOnObject, Grant);
/** Tokens on as many of the objects as can be had promptly. */
export const prefetchMethod = defineMethod('token.prefetch', Prefetch, Grants);
export const releaseMethod = defineMethod('token.release', ObjectIds, Empty);
/** The reply is what the holder keeps. */
export const revokeMethod = defineMethod('token.revoke', Revoke, Token);
/**
 * Many revokes in one call. The reply leaves out those that would have to wait, which the manager then sends one by one:
 * if one answer waited for another, nodes could deadlock.
 */
export const revokeManyMethod = defineMethod('token.revoke-many', Revokes, KeptTokens);
/** The revokes under way are to be answered at once, with the tokens kept. */
export const withdrawMethod = defineMethod('token.withdraw', ObjectIds, Empty);
