/**
 * The holder of a token and a member of the cluster recognise each other.
 *
 *   guest -> daemon   TokenProof, only if the token names the daemon's key
 *   daemon -> guest   JoinReply, which is empty or a failure
 *
 * The proof is a signature of both peer ids, which TLS has authenticated. So the token's secret never leaves the guest.
 */
import { createPublicKey, sign, verify } from 'node:crypto';
import type { Invitation } from '../../cluster/membership/config.generated.js';
import type { GuestService } from '../../cluster/network/guest.js';
import { hasCode, RpcError } from '../../cluster/rpc/method.js';
import type { Clock } from '../../cluster/runtime/runtime.js';
import { GuessLimit } from './guess-limit.js';
import { JoinReply, type Token, TokenProof } from './join.generated.js';
import { type Answerer, answerRequest, type Credential, receiveReply, sendFailure } from './protocol.js';
import { fingerprintOf, publicKeyOf, signingKeyOf } from './token.js';

export const TOKEN_PROTOCOL = '/shoal/invited/1.0.0';
const MAX_PROOF_BYTES = 128;

/** `admit` rejects unless the cluster honours the invitation. */
export function tokenService(clock: Clock, admit: (claimed: Invitation) => Promise<Answerer>): GuestService {
  const guesses = new GuessLimit(clock);
  return {
    protocol: TOKEN_PROTOCOL,
    async serve(conversation) {
      const { localPeerId, remotePeerId, remoteHost } = conversation;
      const proof = TokenProof.decode(await conversation.receive(MAX_PROOF_BYTES));
      const publicKey = Buffer.from(proof.publicKey);
      let answer: Answerer;
      try {
        if (!guesses.allows(remoteHost)) throw new RpcError('busy', 'this host has tried too many bad tokens; wait');
        const jwk = { kty: 'OKP', crv: 'Ed25519', x: publicKey.toString('base64url') };
        const key = createPublicKey({ key: jwk, format: 'jwk' });
        if (!verify(null, statement(remotePeerId, localPeerId), key, proof.signature)) {
          throw new RpcError('bad-token', 'the proof of the token is wrong');
        }
        answer = await admit({ publicKey: publicKey.toString('hex'), expiresMs: proof.expiresMs });
      } catch (error) {
        if (hasCode(error, 'bad-token')) guesses.countWrong(remoteHost);
        await sendFailure(conversation, error);
        throw error;
      }
      await conversation.send(JoinReply.encode({}));
      await answerRequest(conversation, answer);
    },
  };
}

export function tokenCredential(token: Token): Credential {
  return {
    protocol: TOKEN_PROTOCOL,
    async present(conversation) {
      const { localPeerId, remotePeerId } = conversation;
      if (!token.contacts.some(({ fingerprint }) => fingerprintOf(remotePeerId).equals(fingerprint))) {
        throw new Error('the daemon there is not the one that the token names');
      }
      const signature = sign(null, statement(localPeerId, remotePeerId), signingKeyOf(token));
      const { expiresMs } = token;
      await conversation.send(TokenProof.encode({ publicKey: publicKeyOf(token), signature, expiresMs }));
      await receiveReply(conversation);
    },
  };
}

function statement(guest: string, daemon: string): Buffer {
  return Buffer.from([TOKEN_PROTOCOL, guest, daemon].join('\n'));
}
