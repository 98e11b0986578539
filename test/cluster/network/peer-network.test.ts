import { randomBytes } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { networkInterfaces } from 'node:os';
import { connect as connectTls } from 'node:tls';
import { generateCertificate } from '@libp2p/tls/utils';
import ava from 'ava';
import { MAX_HANDSHAKES } from '../../../cluster/network/tls-listener.js';
import { MAX_FRAME_BYTES } from '../../../cluster/rpc/transport.js';
import { introduce, newIdentity, startNode, startPair, until } from './nodes.js';

const test = ava.serial;
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
const closed = (socket) => new Promise((resolve) => socket.on('error', resolve).on('close', resolve).resume());

async function startServer(t, onSocket) {
  const server = createServer((socket) => {
    socket.on('error', () => socket.destroy());
    t.teardown(() => socket.destroy());
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return server.address().port;
}

/** Puts a relay on the way from `a` to `b`. Returns its pairs of sockets, in the order of their dials. */
async function relay(t, a, b) {
  const pairs = [];
  const port = await startServer(t, (near) => {
    const far = connect(b.member.port, '127.0.0.1').on('error', () => near.destroy());
    t.teardown(() => far.destroy());
    near.pipe(far).pipe(near);
    pairs.push({ near, far });
  });
  a.network.setMembers([{ ...b.member, port }]);
  return pairs;
}

test('frames of every size arrive whole, in order, with their sender and lane', async (t) => {
  const [a, b] = await startPair(t);
  const sent = [0, 1, 16_380, 16_384, 300_000, 5, MAX_FRAME_BYTES, 7].map((size) => randomBytes(size));
  for (const frame of sent) a.network.send(2, 'bulk', [frame.subarray(0, 3), frame.subarray(3)]);
  t.true(a.network.backlogBytes(2, 'bulk') > MAX_FRAME_BYTES);
  t.is(a.network.backlogBytes(2, 'control'), 0);
  await until(() => b.frames.length === sent.length);
  t.true(b.frames.every(({ from, lane, frame }, index) => from === 1 && lane === 'bulk' && sent[index].equals(frame)));
  t.is(a.network.backlogBytes(2, 'bulk'), 0);
});

test('a cluster on one address that dials all at once loses nothing and keeps the order', async (t) => {
  const nodes = await Promise.all([1, 2, 3, 4, 5].map((id) => startNode(t, id)));
  introduce(...nodes);
  const routes = nodes.flatMap((from) =>
    nodes.filter((to) => to !== from).flatMap((to) => ['control', 'bulk'].map((lane) => ({ from, to, lane }))),
  );
  for (const text of numbers(50)) {
    for (const { from, to, lane } of routes) from.say(to.member.id, text, lane);
    await new Promise(setImmediate);
  }
  await until(() => nodes.every(({ frames }) => frames.length === 400));
  for (const { from, to, lane } of routes) {
    const frames = to.frames.filter((entry) => entry.from === from.member.id && entry.lane === lane);
    t.deepEqual(
      frames.map(({ frame }) => String(frame)),
      numbers(50),
    );
    t.deepEqual(from.losses, []);
  }
});

test('a stalled bulk lane does not hold up the control lane', async (t) => {
  const [a, b] = await startPair(t);
  const pairs = await relay(t, a, b);
  a.say(2, 'open', 'bulk');
  await until(() => b.frames.length === 1);
  pairs[0].near.unpipe().pause();
  for (const _ of [1, 2]) a.network.send(2, 'bulk', [Buffer.alloc(MAX_FRAME_BYTES)]);
  a.say(2, 'urgent');
  await until(() => b.heard().length === 1);
  t.true(a.network.backlogBytes(2, 'bulk') > 0);
});

test('the frames of one turn leave as one encrypted record', async (t) => {
  const [a, b] = await startPair(t);
  const pairs = await relay(t, a, b);
  a.say(2, 'open');
  await until(() => b.frames.length === 1);
  const chunks = [];
  pairs[0].near.on('data', (chunk) => chunks.push(chunk));
  for (const _ of numbers(20)) await a.say(2, 'secret');
  await until(() => b.frames.length === 21);
  const wire = Buffer.concat(chunks);
  t.true(wire.readUInt16BE(3) > 20 * 'secret'.length);
  t.false(wire.includes('secret'));
});

test('bytes altered on the way break the connection and are not delivered', async (t) => {
  const [a, b] = await startPair(t);
  const pairs = await relay(t, a, b);
  a.say(2, 'open');
  await until(() => b.frames.length === 1);
  pairs[0].near.prependListener('data', (chunk) => (chunk[chunk.length - 1] ^= 1));
  a.say(2, 'altered');
  await until(() => a.losses.length > 0 && b.losses.length > 0, 2000);
  t.deepEqual(b.heard(), ['open']);
});

test('a refused dial is reported, its frames are dropped, and the restarted peer is reached', async (t) => {
  const [a, b] = await startPair(t);
  a.say(2, 'first');
  await until(() => b.frames.length === 1);
  await b.network.stop();
  await until(() => a.losses.length === 1, 1000);
  for (let count = 2; count < 8; count++) {
    a.say(2, 'into the void');
    await until(() => a.losses.length === count, 1000);
  }
  t.is(a.network.backlogBytes(2, 'control'), 0);
  t.is(a.logs.length, 1);
  const successor = await startNode(t, 2, { identity: b.identity, port: b.member.port });
  introduce(a, successor);
  a.say(2, 'again');
  await until(() => successor.frames.length > 0, 2000);
  t.deepEqual(successor.heard(), ['again']);
});

test('a process never gets a frame that was queued before it started', async (t) => {
  const [a, b] = await startPair(t);
  const held = [];
  a.network.setMembers([{ ...b.member, port: await startServer(t, (socket) => held.push(socket)) }]);
  a.say(2, 'for the predecessor');
  await b.network.stop();
  const queuedMs = performance.now();
  await until(() => held.length === 1 && performance.now() > queuedMs + 500);
  const successor = await startNode(t, 2, { identity: b.identity });
  successor.network.setMembers([a.member]);
  held[0].pipe(connect(successor.member.port, '127.0.0.1').on('error', t.log)).pipe(held[0]);
  await until(() => a.losses.length === 1);
  a.say(2, 'for the successor');
  await until(() => successor.frames.length > 0);
  t.deepEqual(successor.heard(), ['for the successor']);
});

for (const [name, frame, reason] of [
  ['a malformed', Buffer.from('malformed'), /no such message/],
  ['an oversized', Buffer.alloc(MAX_FRAME_BYTES + 1), /exceeds the limit/],
]) {
  test(`${name} frame drops its connection and nothing else`, async (t) => {
    const [a, b] = await startPair(t);
    a.say(2, 'open', 'bulk');
    await until(() => b.frames.length === 1);
    a.network.send(2, 'control', [frame]);
    a.say(2, 'behind it');
    await until(() => a.losses.length > 0);
    a.say(2, 'afresh');
    await until(() => b.heard().length > 0);
    t.deepEqual([b.heard(), a.losses, b.losses], [['afresh'], ['2 control'], ['1 control']]);
    t.regex(b.logs[0], reason);
  });
}

test('a stranger is refused, logged once, and admitted when it becomes a member', async (t) => {
  const [a, b] = await startPair(t);
  b.network.setMembers([]);
  for (const count of [1, 2, 3]) {
    a.say(2, 'let me in');
    await until(() => a.losses.length === count, 2000);
  }
  t.deepEqual(b.logs, [`refused a connection from 127.0.0.1: ${a.member.peerId} is not a member`]);
  t.regex(a.logs[0], /may not know this node as a member/);
  introduce(a, b);
  a.say(2, 'hello');
  await until(() => b.frames.length > 0);
  t.deepEqual(b.heard(), ['hello']);
});

test('another member at the dialled address gets nothing', async (t) => {
  const [a, b] = await startPair(t);
  const absent = { ...b.member, id: 3, peerId: (await newIdentity(t)).peerId };
  a.network.setMembers([b.member, absent]);
  a.say(3, 'private');
  await until(() => a.losses.length > 0);
  t.deepEqual([a.losses, b.frames], [['3 control'], []]);
  t.regex(a.logs[0], /answers at its address/);
});

test("a certificate that names a member without that member's signature is refused", async (t) => {
  const [a, b] = await startPair(t);
  const other = (await newIdentity(t)).privateKey;
  const key = { type: 'Ed25519', publicKey: a.identity.privateKey.publicKey, sign: (data) => other.sign(data) };
  const certificate = await generateCertificate(key);
  await closed(connectTls({ host: '127.0.0.1', port: b.member.port, rejectUnauthorized: false, ...certificate }));
  t.regex(b.logs[0], /Could not verify signature/);
});

test('clients without a certificate or without TLS are closed', async (t) => {
  const [a, b] = await startPair(t);
  await closed(connectTls({ host: '127.0.0.1', port: b.member.port, rejectUnauthorized: false }));
  t.regex(b.logs[0], /no certificate/);
  const plain = connect(b.member.port, '127.0.0.1');
  plain.write('GET / HTTP/1.1\r\n\r\n');
  await closed(plain);
  a.say(2, 'hello');
  await until(() => b.frames.length === 1);
});

test('idle strangers cannot use up the handshakes that members need', async (t) => {
  const [a, b] = await startPair(t);
  const sockets = numbers(MAX_HANDSHAKES + 20).map(() => connect(b.member.port, '127.0.0.1'));
  t.teardown(() => sockets.map((socket) => socket.destroy()));
  let evicted = 0;
  for (const socket of sockets) closed(socket).then(() => evicted++);
  await until(() => evicted >= 20);
  a.say(2, 'hello');
  await until(() => b.frames.length === 1);
  t.deepEqual([a.losses, b.logs.length], [[], 1]);
  t.true(evicted <= 21);
});

test('a removed member loses its connections, and frames to it are reported lost', async (t) => {
  const [a, b] = await startPair(t);
  a.say(2, 'hello');
  await until(() => b.frames.length === 1);
  b.network.setMembers([b.member]);
  await until(() => a.losses.length === 1, 1000);
  b.say(1, 'to nobody', 'bulk');
  t.deepEqual(b.losses, ['1 control']);
  await until(() => b.losses.includes('1 bulk'), 1000);
});

test('an unchanged member keeps its connection', async (t) => {
  const [a, b] = await startPair(t);
  for (const count of [1, 2]) {
    a.say(2, 'hello');
    introduce(a, b);
    await until(() => b.frames.length === count);
  }
  t.deepEqual([a.losses, b.losses], [[], []]);
});

test('a changed address is used at once, though a dial to the old one hangs', async (t) => {
  const [a, b] = await startPair(t);
  let dialled = false;
  a.network.setMembers([{ ...b.member, port: await startServer(t, () => (dialled = true)) }]);
  a.say(2, 'old');
  await until(() => dialled);
  a.network.setMembers([b.member]);
  a.say(2, 'new');
  await until(() => b.frames.length > 1, 4000);
  t.deepEqual([b.heard(), a.losses], [['old', 'new'], []]);
});

test('a member that has moved is called where it says, on a lane that it never opened', async (t) => {
  const [a, old] = await startPair(t);
  await old.network.stop();
  const moved = await startNode(t, 2, { identity: old.identity, host: '127.0.0.2', movedTo: () => moved.member });
  moved.network.setMembers([a.member]);
  moved.say(1, 'here');
  await until(() => a.frames.length > 0);
  a.say(2, 'data', 'bulk');
  await until(() => moved.frames.length > 0);
  a.network.setMembers([moved.member]);
  a.say(2, 'on record');
  await until(() => moved.frames.length > 1);
  t.deepEqual([moved.heard('bulk'), moved.heard(), a.losses], [['data'], ['on record'], []]);
});

test('a wrong hint does not hide the configured address', async (t) => {
  const [a, b] = await startPair(t);
  a.network.suggest(2, { host: '127.0.0.1', port: await startServer(t, (socket) => socket.destroy()) });
  a.say(2, 'lost');
  await until(() => a.losses.length > 0);
  a.say(2, 'hello');
  await until(() => b.frames.length > 0);
  t.deepEqual(b.heard(), ['hello']);
});

test('a name is resolved at each dial', async (t) => {
  const [a, first] = await startPair(t);
  const { lookup } = dns;
  let address = '127.0.0.1';
  dns.lookup = (name, ...rest) => lookup(name === 'roaming.test' ? address : name, ...rest);
  t.teardown(() => Object.assign(dns, { lookup }));
  a.network.setMembers([{ ...first.member, host: 'roaming.test' }]);
  a.say(2, 'one');
  await until(() => first.frames.length > 0);
  await first.network.stop();
  await until(() => a.losses.length > 0);
  address = '127.0.0.2';
  const options = { identity: first.identity, host: address, port: first.member.port, members: [a.member] };
  const second = await startNode(t, 2, options);
  a.say(2, 'two');
  await until(() => second.frames.length > 0);
  t.deepEqual([second.heard(), second.logs], [['two'], []]);
});

test('a member with an unusable entry is reported lost', async (t) => {
  const [a, b] = await startPair(t);
  for (const [index, flaw] of [{ peerId: 'nonsense' }, { port: 70_000 }, { host: '' }].entries()) {
    a.network.setMembers([{ ...b.member, ...flaw }]);
    a.say(2, 'hello');
    await until(() => a.losses.length > index, 2000);
  }
  t.deepEqual(b.frames, []);
});

const hasIpv6 = networkInterfaces().lo.some(({ address }) => address === '::1');
const routes = [['127.0.0.1', 'localhost'], ['localhost', 'localhost'], ...(hasIpv6 ? [['::1', '::1']] : [])];
for (const [listenHost, dialHost] of routes) {
  test(`a node that listens on ${listenHost} is reached at ${dialHost}`, async (t) => {
    const [a, b] = [await startNode(t, 1), await startNode(t, 2, { host: listenHost })];
    b.member.host = dialHost;
    introduce(a, b);
    a.say(2, 'hello');
    await until(() => b.frames.length > 0);
    t.deepEqual(b.heard(), ['hello']);
  });
}

test('frames that arrive before listen are dropped', async (t) => {
  const [a, b] = [await startNode(t, 1), await startNode(t, 2, { listen: false })];
  introduce(a, b);
  a.say(2, 'early');
  await a.network.stop();
  await until(() => b.logs.length > 0);
  b.network.listen(b.receiver);
  const successor = await startNode(t, 1, { identity: a.identity, port: a.member.port });
  introduce(successor, b);
  successor.say(2, 'late');
  await until(() => b.frames.length > 0);
  t.deepEqual(b.heard(), ['late']);
});

test('stop lets queued frames leave, on a lane that is open and on one that is not', async (t) => {
  const [a, b] = await startPair(t);
  a.say(2, 'hello');
  await until(() => b.frames.length === 1);
  a.say(2, 'goodbye');
  a.say(2, 'x'.repeat(1 << 20), 'bulk');
  await a.network.stop();
  a.say(2, 'too late');
  await until(() => b.losses.length === 2);
  t.deepEqual([b.heard(), b.heard('bulk')[0].length, a.losses], [['hello', 'goodbye'], 1 << 20, []]);
});

test('a port in use is one line', async (t) => {
  const { port } = (await startNode(t, 1)).member;
  await t.throwsAsync(startNode(t, 2, { port }), { message: `cannot listen on 127.0.0.1:${port}: the port is in use` });
});

test("members of different clusters get no lane, although they know each other's keys", async (t) => {
  const [a, b] = [await startNode(t, 1, { clusterId: () => '1' }), await startNode(t, 2, { clusterId: () => '2' })];
  introduce(a, b);
  a.say(2, 'hello');
  await until(() => a.losses.length > 0 || b.frames.length > 0);
  t.deepEqual(b.frames, []);
  t.regex(`${a.logs}`, /belongs to another cluster/);
});
