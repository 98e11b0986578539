/**
 * The advisory lock protocol. For each inode and node, three sets nest at all times: the node's locks, within the claim
 * as the node knows it, within the claim as the manager knows it. The manager lets no two claims conflict.
 *
 * A claim grows only by a grant, and at the manager it shrinks only by a trim. The manager does one of the two at a
 * time for an inode. So a lost or repeated message leaves at worst a claim that is larger than it need be.
 */
import { defineMethod, type Method } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import { ClaimReply, ClaimRequest, SurplusNotice, TrimReply, TrimRequest } from './locks.generated.js';

/** How long the manager holds back its answer to a waiter, which then asks again. */
export const PARK_MS = 1000;

export const CLAIM: Method<ClaimRequest, ClaimReply> = defineMethod('locks.claim', ClaimRequest, ClaimReply);
export const SURPLUS: Method<SurplusNotice, Empty> = defineMethod('locks.surplus', SurplusNotice, Empty);
/** From the manager: cut your claim down to your locks, and name them. */
export const TRIM: Method<TrimRequest, TrimReply> = defineMethod('locks.trim', TrimRequest, TrimReply);
