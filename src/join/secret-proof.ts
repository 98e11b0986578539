/**
 * Two daemons show each other that they know the cluster's secret.
 *
 *   guest -> daemon   the guest's proof
 *   daemon -> guest   the daemon's proof; no byte if the guest's was wrong, or one if the daemon has no secret
 *
 * A proof is an HMAC of the prover's role and of both peer ids. TLS has authenticated those, so a proof is of no use to
 * any third party, relayed or recorded, and needs no nonce. The guest goes first: a stranger gets nothing to guess against.
 */
import { createHmac, timingSafeEqual } from 'node:crypto';
import type { GuestService } from '../../cluster/network/guest.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { Clock } from '../../cluster/runtime/runtime.js';
import { GuessLimit } from './guess-limit.js';
import { type Answerer, answerRequest, type Credential } from './protocol.js';

export const JOIN_PROTOCOL = '/shoal/join/1.0.0';
const PROOF_BYTES = 32;
const WRONG = new Uint8Array(0);
const NO_SECRET = new Uint8Array(1);

type Role = 'guest' | 'daemon';

/** `readSecret` rejects while the daemon has none. */
export function secretService(readSecret: () => Promise<string>, clock: Clock, answer: Answerer): GuestService {
  const guesses = new GuessLimit(clock);
  return {
    protocol: JOIN_PROTOCOL,
    async serve(conversation) {
      const { localPeerId, remotePeerId, remoteHost } = conversation;
      const proof = await conversation.receive(PROOF_BYTES);
      const secret = await readSecret().catch(async (error) => {
        await conversation.send(NO_SECRET);
        throw error;
      });
      if (!guesses.allows(remoteHost)) throw new Error('too many wrong secrets have been tried');
      if (!matches(proof, proofOf(secret, 'guest', remotePeerId, localPeerId))) {
        guesses.countWrong(remoteHost);
        await conversation.send(WRONG);
        throw new Error(`${remotePeerId} does not know the cluster's secret`);
      }
      await conversation.send(proofOf(secret, 'daemon', localPeerId, remotePeerId));
      await answerRequest(conversation, answer);
    },
  };
}

export function secretCredential(secret: string): Credential {
  return {
    protocol: JOIN_PROTOCOL,
    async present({ localPeerId, remotePeerId, send, receive }) {
      await send(proofOf(secret, 'guest', localPeerId, remotePeerId));
      const proof = await receive(PROOF_BYTES);
      if (proof.length === NO_SECRET.length) {
        throw new RpcError(
          'no-secret',
          "its daemon has no usable secret: give it this node's with `shoal secret --set`",
        );
      }
      if (!matches(proof, proofOf(secret, 'daemon', remotePeerId, localPeerId))) {
        throw new RpcError('wrong-secret', "its secret is not the same as this node's");
      }
    },
  };
}

export function proofOf(secret: string, role: Role, prover: string, verifier: string): Buffer {
  return createHmac('sha256', secret).update([JOIN_PROTOCOL, role, prover, verifier].join('\n')).digest();
}

function matches(proof: Buffer, expected: Buffer): boolean {
  return proof.length === expected.length && timingSafeEqual(proof, expected);
}
