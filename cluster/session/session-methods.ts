import { type Codec, defineMessage, MalformedMessage, readEnd } from '../rpc/codec.js';
import { defineMethod, type Method } from '../rpc/method.js';
import { Empty } from '../rpc/rpc.generated.js';
import type { Holder } from './links.js';
import { Declaration, ManagerIdentity, ManagerQuery } from './session.generated.js';

/** How long one call between a node and its manager may take. */
export const ATTEMPT_MS = 3000;

/** Answered once the manager has heard from every session. */
export const declareMethod = defineMethod('declare', Declaration, Empty);
/** From a new manager: declare. */
export const announceMethod = defineMethod('announce', Empty, Empty);

export function findManagerMethod(group: string): Method<ManagerQuery, ManagerIdentity> {
  return defineMethod(`${group}/find-manager`, ManagerQuery, ManagerIdentity);
}

/** A request within one session and one manager's term. On the wire these are fields 1, 2 and 3 of a message. */
export interface Scoped<Request> {
  readonly holder: Holder;
  readonly term: number;
  readonly request: Request;
}

const HOLDER_TAG = 8;
const TERM_TAG = 16;
const REQUEST_TAG = 26;

function scopedCodec<Request>(inner: Codec<Request>): Codec<Scoped<Request>> {
  return defineMessage<Scoped<Request>>(
    (writer, { holder, term, request }) => {
      writer.uint32(HOLDER_TAG).uint64(holder).uint32(TERM_TAG).uint64(term).uint32(REQUEST_TAG);
      return inner.write(writer.fork(), request).ldelim();
    },
    (reader) => {
      const field = (tag: number): typeof reader => {
        if (reader.uint32() !== tag) throw new MalformedMessage('the session header is damaged');
        return reader;
      };
      const holder = Number(field(HOLDER_TAG).uint64());
      const term = Number(field(TERM_TAG).uint64());
      return { holder, term, request: inner.read(reader, readEnd(field(REQUEST_TAG))) };
    },
  );
}

/** The methods of one file system's sessions. */
export class SessionMethods {
  private readonly known = new Map<string, unknown>();

  constructor(private readonly group: string) {}

  of<Request, Reply>(method: Method<Request, Reply>): Method<Scoped<Request>, Reply> {
    if (!this.known.has(method.name)) {
      const name = `${this.group}/${method.name}`;
      this.known.set(method.name, defineMethod(name, scopedCodec(method.request), method.reply, method.lane));
    }
    return this.known.get(method.name) as Method<Scoped<Request>, Reply>;
  }
}
