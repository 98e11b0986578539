/**
 * Calls between nodes, with deadlines and bounded queues.
 *
 * Whatever the transport does, a request runs at most once, and never after a later request of the same process on the
 * same lane has started. The token, space and NSD protocols rest on that order.
 */
import { messageOf, type Runtime, type Timer } from '../runtime/runtime.js';
import { type Content, NO_CONTENT, packContent, packFrame, unpackContent, unpackFrame } from './frame.js';
import { type Method, RpcError } from './method.js';
import type { Envelope } from './rpc.generated.js';
import { type Lane, MAX_FRAME_BYTES, type NodeId, type Transport } from './transport.js';

/** Past this much unsent data for one peer and lane, calls fail with `busy` and notifications are dropped. */
export const MAX_BACKLOG_BYTES = 128 << 20;
/** Past this many unanswered requests of one process on one lane, further ones fail with `busy`. */
export const MAX_RUNNING_REQUESTS = 16_384;
const MAX_CONTENT_BYTES = MAX_FRAME_BYTES - 4096;
const MAX_ERROR_CHARS = 1000;
const REMEMBERED_BOOTS = 8;
const NOT_RUN_CODES = ['busy', 'unknown-method', 'malformed', 'too-large', 'closed'];

/** The failure of a call that this node made, as opposed to a handler's own verdict. */
class CallError extends RpcError {}

export type Handler<Request, Reply> = (request: Request, from: NodeId) => Reply | Promise<Reply>;

interface PendingCall {
  readonly to: NodeId;
  readonly lane: Lane;
  readonly timer: Timer;
  readonly answer: (content: Content) => void;
  readonly fail: (error: unknown) => void;
}

interface Caller {
  readonly lastId: Record<Lane, number>;
  readonly running: Record<Lane, number>;
}

export class Rpc {
  private readonly boot: number;
  private readonly handlers = new Map<string, (content: Content, from: NodeId) => Promise<Content>>();
  private readonly pending = new Map<number, PendingCall>();
  private readonly callers = new Map<NodeId, Map<number, Caller>>();
  private nextId = 1;
  private closed = false;

  constructor(
    readonly self: NodeId,
    private readonly transport: Transport,
    private readonly runtime: Runtime,
  ) {
    this.boot = Math.floor(runtime.random() * 2 ** 32);
    transport.listen({
      frame: (from, lane, frame) => {
        const { envelope, content } = unpackFrame(frame);
        this.receive(from, lane, envelope, content);
      },
      lost: (peer, lane) => this.failCalls('unreachable', (call) => call.to === peer && call.lane === lane),
    });
  }

  /** Returns the function that stops serving. */
  serve<Request, Reply>(method: Method<Request, Reply>, handler: Handler<Request, Reply>): () => void {
    const run = async (content: Content, from: NodeId): Promise<Content> => {
      let request: Request;
      try {
        request = unpackContent(method.request, content);
      } catch (error) {
        throw new RpcError('malformed', `${method.name}: ${messageOf(error)}`);
      }
      const reply = packContent(method.reply, await handler(request, from));
      if (!fits(reply)) throw new Error(`the reply to ${method.name} does not fit in a frame`);
      return reply;
    };
    this.handlers.set(method.name, run);
    return () => {
      if (this.handlers.get(method.name) === run) this.handlers.delete(method.name);
    };
  }

  /** Rejects with an `RpcError`. A node may call itself; caller and handler then share the payloads' memory. */
  call<Request, Reply>(
    to: NodeId,
    method: Method<Request, Reply>,
    request: Request,
    timeoutMs: number,
  ): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const id = this.request(to, method, request, false);
      const timer = this.runtime.clock.after(timeoutMs, () => {
        this.take(id)?.fail(new RpcError('timeout', `node ${to} did not answer ${method.name} in ${timeoutMs} ms`));
      });
      const answer = (content: Content): void => resolve(unpackContent(method.reply, content));
      this.pending.set(id, { to, lane: method.lane, timer, answer, fail: reject });
    });
  }

  /** Sends a request that gets no reply and may be lost. */
  notify<Request>(to: NodeId, method: Method<Request, unknown>, request: Request): void {
    try {
      this.request(to, method, request, true);
    } catch (error) {
      if (!(error instanceof RpcError) || error.code === 'too-large') throw error;
    }
  }

  close(): void {
    this.closed = true;
    this.handlers.clear();
    this.failCalls('unreachable', () => true);
  }

  private request<Request>(to: NodeId, method: Method<Request, unknown>, request: Request, oneWay: boolean): number {
    if (this.closed) throw new CallError('closed', 'this node is shutting down');
    if (to !== this.self && this.transport.backlogBytes(to, method.lane) > MAX_BACKLOG_BYTES) {
      throw new CallError('busy', `too much data is queued for node ${to}`);
    }
    const content = packContent(method.request, request);
    if (!fits(content)) throw new CallError('too-large', `the request ${method.name} does not fit in a frame`);
    const id = this.nextId++;
    const bodyBytes = content.body.length;
    const envelope = { boot: this.boot, id, method: method.name, oneWay, bodyBytes, errorCode: '', errorMessage: '' };
    this.send(to, method.lane, envelope, content);
    return id;
  }

  private send(to: NodeId, lane: Lane, envelope: Envelope, content: Content): void {
    if (this.closed) return;
    if (to === this.self) queueMicrotask(() => this.receive(to, lane, envelope, content));
    else this.transport.send(to, lane, packFrame(envelope, content));
  }

  private receive(from: NodeId, lane: Lane, envelope: Envelope, content: Content): void {
    if (this.closed) return;
    if (envelope.method === '') this.receiveReply(from, envelope, content);
    else void this.receiveRequest(from, lane, envelope, content);
  }

  private receiveReply(from: NodeId, envelope: Envelope, content: Content): void {
    if (envelope.boot !== this.boot || this.pending.get(envelope.id)?.to !== from) return;
    const call = this.take(envelope.id) as PendingCall;
    try {
      if (envelope.errorCode === '') call.answer(content);
      else call.fail(new CallError(envelope.errorCode, envelope.errorMessage));
    } catch (error) {
      call.fail(new RpcError('internal', `node ${from} sent a malformed reply: ${messageOf(error)}`));
    }
  }

  private async receiveRequest(from: NodeId, lane: Lane, envelope: Envelope, content: Content): Promise<void> {
    const caller = this.callerOf(from, envelope.boot);
    // A repeat gets no answer, lest it tell the caller that a request which ran did not.
    if (envelope.id <= caller.lastId[lane]) return;
    caller.lastId[lane] = envelope.id;
    const reply = { ...envelope, method: '', bodyBytes: 0, errorCode: '', errorMessage: '' };
    let result = NO_CONTENT;
    caller.running[lane]++;
    try {
      const handler = this.handlers.get(envelope.method);
      if (!handler) throw new RpcError('unknown-method', `node ${this.self} does not serve ${envelope.method}`);
      if (caller.running[lane] > MAX_RUNNING_REQUESTS) throw new RpcError('busy', `node ${this.self} is overloaded`);
      result = await handler(content, from);
      reply.bodyBytes = result.body.length;
    } catch (error) {
      reply.errorCode = replyCodeOf(error);
      reply.errorMessage = messageOf(error).slice(0, MAX_ERROR_CHARS);
      if (!(error instanceof RpcError)) {
        this.runtime.log.error(
          `${envelope.method} from node ${from} failed: ${(error as Error | null)?.stack ?? messageOf(error)}`,
        );
      }
    }
    caller.running[lane]--;
    if (!envelope.oneWay) this.send(from, lane, reply, result);
  }

  private callerOf(node: NodeId, boot: number): Caller {
    const boots = this.callers.get(node) ?? new Map<number, Caller>();
    let caller = boots.get(boot);
    if (!caller) {
      caller = { lastId: { control: 0, bulk: 0 }, running: { control: 0, bulk: 0 } };
      this.callers.set(node, boots.set(boot, caller));
      if (boots.size > REMEMBERED_BOOTS) boots.delete(boots.keys().next().value as number);
    }
    return caller;
  }

  private take(id: number): PendingCall | undefined {
    const call = this.pending.get(id);
    this.pending.delete(id);
    call?.timer.cancel();
    return call;
  }

  private failCalls(code: string, matches: (call: PendingCall) => boolean): void {
    for (const [id, call] of this.pending) {
      if (matches(call)) this.take(id)?.fail(new RpcError(code, `node ${call.to} cannot be reached`));
    }
  }
}

function fits(content: Content): boolean {
  return content.body.length + content.payload.length <= MAX_CONTENT_BYTES;
}

function replyCodeOf(error: unknown): string {
  if (!(error instanceof RpcError) || error.code === '') return 'internal';
  // The handler ran, even if a call that it made was turned away.
  return error instanceof CallError && NOT_RUN_CODES.includes(error.code) ? 'unreachable' : error.code;
}
