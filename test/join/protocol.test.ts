import test from 'ava';
import { firstConfig } from '../../cluster/membership/first-config.js';
import { startPeerNetwork } from '../../cluster/network/peer-network.js';
import { systemClock } from '../../cluster/runtime/system-runtime.js';
import { GUESS_WINDOW_MS, GuessLimit, MAX_GUESSES } from '../../src/join/guess-limit.js';
import { JoinClient, MAX_MESSAGE_BYTES } from '../../src/join/protocol.js';
import { JOIN_PROTOCOL, proofOf, secretCredential, secretService } from '../../src/join/secret-proof.js';
import { admitNode } from '../../src/node/add-node.js';
import { newIdentity, startNode, until } from '../cluster/network/nodes.js';

const SECRET = 'the right secret, of some length';
const APPLICANT = { name: 'node2', host: 'node2', port: 1191 };

/** A member of a cluster of one, and a guest. `replace` may put another service in the member's place, or none. */
async function meet(t, replace = (service) => service) {
  const identity = await newIdentity(t);
  const node = { name: 'node1', peerId: identity.peerId, host: 'node1', port: 1191 };
  const config = firstConfig({ name: 'test', id: '42', node });
  const answer = async ({ applicant }, peerId) => {
    const draft = structuredClone(config);
    if (applicant) admitNode(draft, { ...applicant, peerId, quorum: false });
    Object.assign(config, draft);
    network.setMembers(config.nodes);
    return config;
  };
  const logs: string[] = [];
  const record = (line) => logs.push(line);
  const network = await startPeerNetwork({
    identity,
    host: '127.0.0.1',
    port: 0,
    log: { debug: record, info: record, warn: record, error: record },
    guests: [replace(secretService(async () => SECRET, systemClock, answer)) ?? []].flat(),
  });
  t.teardown(() => network.stop());
  const frames: string[] = [];
  network.listen({ frame: (_from, _lane, frame) => frames.push(String(frame)), lost() {} });
  const guest = await startNode(t, 2);
  const address = { host: '127.0.0.1', port: network.port };
  guest.network.setMembers([{ id: 1, peerId: identity.peerId, ...address }]);
  return {
    config,
    logs,
    frames,
    guest,
    address,
    client: (secret = SECRET) => new JoinClient(guest.network.visit, secretCredential(secret)),
    talk: (talk) => guest.network.visit(address, JOIN_PROTOCOL, talk),
  };
}

test.serial('the right secret makes a member, which may ask again and use the lanes', async (t) => {
  const { client, address, config, guest, frames } = await meet(t);
  t.is((await client().askMember(address)).id, '42');
  t.is(config.nodes.length, 1);
  const joined = await client().askMember(address, { applicant: APPLICANT });
  t.like(joined.nodes[1], { ...APPLICANT, id: 2, peerId: guest.identity.peerId });
  t.deepEqual(await client().askMember(address, { applicant: APPLICANT }), joined);
  guest.say(1, 'hello');
  await until(() => frames.length > 0);
  t.deepEqual(frames, ['hello']);
});

test.serial('a wrong secret is refused, and soon no longer looked at', async (t) => {
  const { client, address, config, logs } = await meet(t);
  for (let guess = 0; guess < MAX_GUESSES; guess++) {
    await t.throwsAsync(client('another').askMember(address, { applicant: APPLICANT }), { code: 'wrong-secret' });
  }
  await t.throwsAsync(client().askMember(address, { applicant: APPLICANT }), { message: /connection ended/ });
  t.is(config.nodes.length, 1);
  t.regex(logs[0], /does not know the cluster's secret/);
});

test.serial('wrong secrets count against one host, for one window', (t) => {
  let nowMs = 0;
  const limit = new GuessLimit({ now: () => nowMs });
  for (let guess = 0; guess < MAX_GUESSES; guess++) limit.countWrong('a');
  t.deepEqual([limit.allows('a'), limit.allows('b')], [false, true]);
  nowMs = GUESS_WINDOW_MS;
  t.true(limit.allows('a'));
});

test.serial("another peer's proof is worth nothing", async (t) => {
  const { talk } = await meet(t);
  const other = await newIdentity(t);
  const answer = await talk(async ({ send, receive, remotePeerId }) => {
    await send(proofOf(SECRET, 'guest', other.peerId, remotePeerId));
    return receive(32);
  });
  t.is(answer.length, 0);
});

test.serial("a daemon that only echoes the guest's proof is not believed", async (t) => {
  const echo = { protocol: JOIN_PROTOCOL, serve: async ({ send, receive }) => send(await receive(32)) };
  const { client, address } = await meet(t, () => echo);
  await t.throwsAsync(client().askMember(address, { applicant: APPLICANT }), { code: 'wrong-secret' });
});

test.serial('a network without services offers a stranger nothing', async (t) => {
  const { client, address, logs } = await meet(t, () => undefined);
  await t.throwsAsync(client().ask(address), { message: /does not offer \/shoal\/join/ });
  await until(() => logs.length > 0);
  t.regex(logs[0], /is not a member$/);
});

test.serial('a daemon with a secret gives a stranger no lane', async (t) => {
  const { guest, frames, logs } = await meet(t);
  guest.say(1, 'let me in');
  await until(() => guest.losses.length > 0 && logs.length > 0);
  t.deepEqual(frames, []);
  t.regex(logs[0], /is not a member$/);
  t.regex(guest.logs[0], /may not know this node as a member/);
});

for (const [what, isProven, bytes] of [
  ['proof', false, 33],
  ['request', true, MAX_MESSAGE_BYTES + 1],
]) {
  test.serial(`an oversized ${what} ends the conversation`, async (t) => {
    const { talk, logs, client, address } = await meet(t);
    const talking = talk(async ({ send, receive, localPeerId, remotePeerId }) => {
      if (isProven) await send(proofOf(SECRET, 'guest', localPeerId, remotePeerId)).then(() => receive(32));
      await send(Buffer.alloc(bytes));
      await receive(1000);
    });
    await t.throwsAsync(talking, { message: /connection ended/ });
    await until(() => logs.length > 0);
    t.regex(logs[0], new RegExp(`a message of ${bytes} bytes exceeds the limit`));
    t.is((await client().askMember(address)).id, '42');
  });
}

test.serial('a guest that says nothing is dropped', async (t) => {
  const { talk, logs } = await meet(t);
  await t.throwsAsync(talk(({ receive }) => receive(32)));
  await until(() => logs.length > 0);
  t.regex(logs[0], /^refused a connection/);
});

test.serial("a member's name and a malformed address are refused", async (t) => {
  const { client, address, config } = await meet(t);
  await t.throwsAsync(client().askMember(address, { applicant: { ...APPLICANT, name: 'node1' } }), {
    code: 'node-exists',
  });
  await t.throwsAsync(client().askMember(address, { applicant: { ...APPLICANT, host: 'a/b' } }), {
    code: 'invalid-address',
  });
  await t.throwsAsync(client().askMember(address, { applicant: { ...APPLICANT, port: 70_000 } }), {
    code: 'invalid-address',
  });
  t.is(config.nodes.length, 1);
});

test.serial('a configuration far beyond what a stranger may send gets through once the secret is proved', async (t) => {
  const echo = async ({ enrolment }) => enrolment.config;
  const { client, address, config } = await meet(t, () => secretService(async () => SECRET, systemClock, echo));
  const large = { ...config, name: 'x'.repeat(1 << 20) };
  t.is((await client().askMember(address, { enrolment: { node: 2, config: large } })).name, large.name);
});
