/**
 * How a node that knows the cluster's secret becomes a member.
 *
 *   guest -> daemon   the guest's proof
 *   daemon -> guest   the daemon's proof, or an empty message if the guest's was wrong
 *   guest -> daemon   JoinRequest
 *   daemon -> guest   JoinReply
 *
 * A proof is an HMAC of the prover's role and of both peer ids. TLS has authenticated those, so a proof is of no use to
 * any third party, relayed or recorded, and needs no nonce. The guest goes first: a stranger gets nothing to guess against.
 */
import { createHmac, timingSafeEqual } from 'node:crypto';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { Visit } from '../../cluster/network/endpoint.js';
import type { Conversation, GuestService } from '../../cluster/network/guest.js';
import { RpcError } from '../../cluster/rpc/method.js';
import { type Clock, messageOf } from '../../cluster/runtime/runtime.js';
import type { Address } from '../daemon/admin-calls.js';
import type { NewNode } from '../node/add-node.js';
import { GuessLimit } from './guess-limit.js';
import { type Applicant, JoinReply, JoinRequest } from './join.generated.js';

export const JOIN_PROTOCOL = '/shoal/join/1.0.0';
export const MAX_REQUEST_BYTES = 1024;
const PROOF_BYTES = 32;
const MAX_REPLY_BYTES = 2 << 20;

type Role = 'guest' | 'daemon';

export interface JoinServiceOptions {
  readonly secret: string;
  readonly clock: Clock;
  /** `undefined` outside a cluster. */
  config(): ClusterConfig | undefined;
  addNode(added: NewNode): Promise<ClusterConfig>;
}

export function joinService(options: JoinServiceOptions): GuestService {
  const { secret } = options;
  const guesses = new GuessLimit(options.clock);
  return {
    protocol: JOIN_PROTOCOL,
    async serve(conversation) {
      const { localPeerId, remotePeerId, remoteHost } = conversation;
      const proof = await conversation.receive(PROOF_BYTES);
      if (!guesses.allows(remoteHost)) throw new Error('too many wrong secrets have been tried');
      if (!matches(proof, proofOf(secret, 'guest', remotePeerId, localPeerId))) {
        guesses.countWrong(remoteHost);
        await conversation.send(new Uint8Array());
        throw new Error(`${remotePeerId} does not know the cluster's secret`);
      }
      await conversation.send(proofOf(secret, 'daemon', localPeerId, remotePeerId));
      const request = JoinRequest.decode(await conversation.receive(MAX_REQUEST_BYTES));
      await conversation.send(JoinReply.encode(await answer(options, request, remotePeerId)));
    },
  };
}

async function answer(options: JoinServiceOptions, { applicant }: JoinRequest, peerId: string): Promise<JoinReply> {
  const config = options.config();
  const clusterId = config?.id ?? '';
  if (!applicant) return { clusterId };
  try {
    const { name, host, port, quorum } = applicant;
    if (!/^[\w.:%-]{1,255}$/.test(host) || port < 1 || port > 65_535) {
      throw new RpcError('invalid-address', `${JSON.stringify(host)} with port ${port} is not an address`);
    }
    if (config?.nodes.some((node) => node.name === name && node.peerId !== peerId)) {
      throw new RpcError('node-exists', `the cluster already has node ${name} with another key`);
    }
    return { clusterId, config: await options.addNode({ name, host, port, quorum, peerId }) };
  } catch (error) {
    return {
      clusterId,
      failure: { code: error instanceof RpcError ? error.code : 'failed', message: messageOf(error) },
    };
  }
}

/** The guest's side. Besides the daemon's own `RpcError`s, its calls reject with `wrong-secret`. */
export class JoinClient {
  constructor(
    private readonly visit: Visit,
    private readonly secret: string,
  ) {}

  /** `undefined` if the daemon at the address belongs to no cluster. */
  async clusterAt(address: Address): Promise<string | undefined> {
    return (await this.ask(address, {})).clusterId || undefined;
  }

  /** Has the member at the address add this node. It may be repeated. */
  async apply(address: Address, applicant: Applicant): Promise<ClusterConfig> {
    const { config } = await this.ask(address, { applicant });
    if (!config) throw new Error('it answered without a configuration');
    return config;
  }

  private ask(address: Address, request: JoinRequest): Promise<JoinReply> {
    return this.visit(address, JOIN_PROTOCOL, async (conversation) => {
      await this.exchangeProofs(conversation);
      await conversation.send(JoinRequest.encode(request));
      const reply = JoinReply.decode(await conversation.receive(MAX_REPLY_BYTES));
      if (reply.failure) throw new RpcError(reply.failure.code, reply.failure.message);
      return reply;
    });
  }

  private async exchangeProofs({ localPeerId, remotePeerId, send, receive }: Conversation): Promise<void> {
    await send(proofOf(this.secret, 'guest', localPeerId, remotePeerId));
    if (!matches(await receive(PROOF_BYTES), proofOf(this.secret, 'daemon', remotePeerId, localPeerId))) {
      throw new RpcError('wrong-secret', "its secret is not the same as this node's");
    }
  }
}

export function proofOf(secret: string, role: Role, prover: string, verifier: string): Buffer {
  return createHmac('sha256', secret).update([JOIN_PROTOCOL, role, prover, verifier].join('\n')).digest();
}

function matches(proof: Buffer, expected: Buffer): boolean {
  return proof.length === expected.length && timingSafeEqual(proof, expected);
}
