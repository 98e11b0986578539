/**
 * How daemons talk that are not yet members of one cluster. The guest shows its right, by the cluster's secret
 * (secret-proof.ts) or by a token (token-proof.ts). Then it sends one `JoinRequest` and gets one `JoinReply`.
 */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { type Address, formatAddress } from '../../cluster/network/addresses.js';
import type { Visit } from '../../cluster/network/endpoint.js';
import type { Conversation } from '../../cluster/network/guest.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { JoinReply, JoinRequest } from './join.generated.js';

/** Room for a configuration. */
export const MAX_MESSAGE_BYTES = 2 << 20;

/** The guest's side of a proof. */
export interface Credential {
  readonly protocol: string;
  /** Rejects unless each side is satisfied with the other. */
  present(conversation: Conversation): Promise<void>;
}

/** Resolves with the daemon's configuration, if it has one. */
export type Answerer = (request: JoinRequest, peerId: string) => Promise<ClusterConfig | undefined>;

export interface Survey {
  readonly peerId: string;
  /** Absent outside a cluster. */
  readonly config?: ClusterConfig;
}

/** The daemon's side, once the guest has proved its right. */
export async function answerRequest(conversation: Conversation, answer: Answerer): Promise<void> {
  conversation.trust();
  const request = JoinRequest.decode(await conversation.receive(MAX_MESSAGE_BYTES));
  await answer(request, conversation.remotePeerId).then(
    (config) => conversation.send(JoinReply.encode({ config })),
    (error) => sendFailure(conversation, error),
  );
}

export function sendFailure(conversation: Conversation, error: unknown): Promise<void> {
  const failure = { code: error instanceof RpcError ? error.code : 'failed', message: messageOf(error) };
  return conversation.send(JoinReply.encode({ failure }));
}

export async function receiveReply(conversation: Conversation): Promise<ClusterConfig | undefined> {
  const { config, failure } = JoinReply.decode(await conversation.receive(MAX_MESSAGE_BYTES));
  if (failure) throw new RpcError(failure.code, failure.message);
  return config;
}

/** The guest's side. Every request may be repeated. Errors name the address; `unreachable` is for all but a verdict. */
export class JoinClient {
  constructor(
    private readonly visit: Visit,
    private readonly credential: Credential,
  ) {}

  /** With `peerId`, no other daemon gets the request. */
  async ask(address: Address, request: JoinRequest = {}, peerId?: string): Promise<Survey> {
    try {
      return await this.visit(address, this.credential.protocol, async (conversation) => {
        if (peerId && peerId !== conversation.remotePeerId) throw new Error('another daemon answers there now');
        await this.credential.present(conversation);
        conversation.trust();
        await conversation.send(JoinRequest.encode(request));
        return { peerId: conversation.remotePeerId, config: await receiveReply(conversation) };
      });
    } catch (error) {
      const refused = (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
      const cause = refused ? 'no daemon listens there (ECONNREFUSED)' : messageOf(error);
      const code = error instanceof RpcError ? error.code : 'unreachable';
      throw new RpcError(code, `${formatAddress(address.host, address.port)}: ${cause}`);
    }
  }

  async askMember(address: Address, request: JoinRequest = {}): Promise<ClusterConfig> {
    const { config } = await this.ask(address, request);
    if (config) return config;
    throw new RpcError('no-cluster', `${formatAddress(address.host, address.port)} belongs to no cluster`);
  }
}

/** Tries the members in turn. If all fail, a verdict is reported before a silence. */
export async function throughAny<T>(members: readonly Address[], ask: (member: Address) => Promise<T>): Promise<T> {
  const failures: RpcError[] = [];
  for (const member of members) {
    try {
      return await ask(member);
    } catch (error) {
      if (!(error instanceof RpcError)) throw error;
      failures.push(error);
    }
  }
  const verdict = failures.find(({ code }) => !['unreachable', 'no-cluster', 'shut-down'].includes(code));
  throw verdict ?? new RpcError('unreachable', `no member answers: ${failures.map(messageOf).join('; ')}`);
}
