import test from 'ava';
import { startPeerNetwork } from '../../cluster/network/peer-network.js';
import { systemClock } from '../../cluster/runtime/system-runtime.js';
import { JoinClient } from '../../src/join/protocol.js';
import { fingerprintOf, formatToken, parseToken, publicKeyOf } from '../../src/join/token.js';
import { tokenCredential, tokenService } from '../../src/join/token-proof.js';
import { newIdentity, startNode } from '../cluster/network/nodes.js';

const tokenFor = (peerId: string) => ({
  secret: Buffer.alloc(16, 7),
  clusterFingerprint: fingerprintOf('42'),
  expiresMs: 1_800_000_000_000,
  contacts: [{ host: '2001:db8::1', port: 1191, fingerprint: fingerprintOf(peerId) }],
});

test('a token survives its text, and no changed or dropped character goes unnoticed', (t) => {
  const token = tokenFor('a member');
  const text = formatToken(token);
  t.deepEqual(parseToken(` ${text.toUpperCase()}\n`), token);
  for (let at = 0; at < text.length; at++) {
    for (const typo of ['', text[at] === 'x' ? 'y' : 'x']) {
      t.throws(() => parseToken(text.slice(0, at) + typo + text.slice(at + 1)), { message: /mistyped/ });
    }
  }
  t.throws(() => parseToken(text.replace('shoal1', 'shoal2')), { message: /has format 2/ });
});

test('a token is shown only to a daemon that it names, and its proof holds for one pair of keys', async (t) => {
  const identity = await newIdentity(t);
  const claims = [];
  const admit = async ({ publicKey }) => {
    claims.push(publicKey);
    return async () => undefined;
  };
  const log = { debug() {}, info() {}, warn() {}, error() {} };
  const guests = [tokenService(systemClock, admit)];
  const network = await startPeerNetwork({ identity, host: '127.0.0.1', port: 0, log, guests });
  t.teardown(() => network.stop());
  const guest = await startNode(t, 2);
  const ask = (credential) =>
    new JoinClient(guest.network.visit, credential).ask({ host: '127.0.0.1', port: network.port });
  const token = tokenFor(identity.peerId);
  const { protocol, present } = tokenCredential(token);
  await t.throwsAsync(ask(tokenCredential(tokenFor('another'))), { message: /not the one that the token names/ });
  const asAnother = { protocol, present: (conversation) => present({ ...conversation, localPeerId: 'another' }) };
  await t.throwsAsync(ask(asAnother), { code: 'bad-token' });
  t.deepEqual(claims, []);
  await ask({ protocol, present });
  t.deepEqual(claims, [publicKeyOf(token).toString('hex')]);
});
