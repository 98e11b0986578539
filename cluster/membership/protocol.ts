import { defineMethod } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import type { Runtime } from '../runtime/runtime.js';
import { Announcement, Answer, Question } from './membership.generated.js';

export const ASK = defineMethod('membership.ask', Question, Answer);
export const ANNOUNCE = defineMethod('membership.announce', Announcement, Empty);

export type Subject = Omit<Question, 'origin' | 'forwarded' | 'seenVersion'>;

export const NO_ANSWER: Answer = { manager: 0, term: 0, voters: [], incarnation: 0, leaseMs: 0, changed: false };

/** Names a join or a change. Above 0. */
export function randomId(runtime: Runtime): number {
  return 1 + Math.floor(runtime.random() * 2 ** 52);
}
