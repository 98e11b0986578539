/**
 * The two ends of a session: one incarnation of a node using one file system through its manager.
 *
 * A manager keeps tokens, lock claims and space leases in memory only, for one Raft term. A new manager grants nothing
 * until every session has declared what it holds, or has ended.
 */
import type { Incarnation } from '../membership/cluster-view.js';
import type { Method } from '../rpc/method.js';

/** A session, as its manager knows it. */
export type Holder = Incarnation;

/** The node's end. */
export interface ManagerLink {
  /**
   * One attempt, which first waits for a manager that has this session's declaration; `build` makes the request at the
   * moment it is sent. It settles within a few seconds. A reply of a manager that has been replaced is turned into a
   * rejection, and a reply that is delivered is handled before the next declaration is gathered.
   */
  attempt<Request, Reply>(method: Method<Request, Reply>, build: () => Request): Promise<Reply>;
  /**
   * Runs `work`, and again for as long as it fails in a way that time can mend: a lost message, a change of manager.
   * Rejects with the `RpcError` `timeout` past the call time-out, and `fenced` once the session has ended.
   */
  persist<T>(work: () => Promise<T>): Promise<T>;
  /** Answers the current manager. If that changes while the handler runs, the old one gets no answer. */
  serve<Request, Reply>(method: Method<Request, Reply>, handler: (request: Request) => Reply | Promise<Reply>): void;
}

/** The manager's end, for one term. */
export interface HolderLink {
  /** The handler runs only for a live session, and only once all sessions have declared. */
  serve<Request, Reply>(
    method: Method<Request, Reply>,
    handler: (request: Request, holder: Holder) => Reply | Promise<Reply>,
  ): void;
  /**
   * Repeats the request until it is answered, so the handler may run more than once. Resolves with `undefined` once the
   * session has ended and its holdings have been dropped. Rejects with `not-leader` when the term ends.
   */
  call<Request, Reply>(holder: Holder, method: Method<Request, Reply>, request: Request): Promise<Reply | undefined>;
}
