import test from 'ava';
import { defineMessage, NO_BYTES } from '../../../cluster/rpc/codec.js';
import { defineMethod, RpcError } from '../../../cluster/rpc/method.js';
import { MAX_BACKLOG_BYTES, MAX_RUNNING_REQUESTS, Rpc } from '../../../cluster/rpc/rpc.js';
import { MAX_FRAME_BYTES } from '../../../cluster/rpc/transport.js';
import { SimNetwork } from '../../sim/network.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';

const Note = defineMessage(
  (writer, { text }) => writer.string(text),
  (reader) => ({ text: reader.string(), payload: NO_BYTES }),
);
const Unreadable = defineMessage(Note.write, () => {
  throw new Error('unreadable');
});
const ECHO = defineMethod('echo', Note, Note);
const STORE = defineMethod('store', Note, Note, 'bulk');
const note = (text = '', payload = NO_BYTES) => ({ text, payload });
const outcome = (call) =>
  call.then(
    ({ text }) => text,
    ({ code }) => code,
  );

/** Nodes 1 and 2, whose frames wait in `outbox` until the test delivers them. */
function startPair() {
  const scheduler = new Scheduler();
  const start = (id, seed = id) => {
    const process = new SimProcess(scheduler, `node ${id}`, seed);
    const node = { id, process, outbox: [], backlog: { control: 0, bulk: 0 } };
    const transport = {
      send: (_to, lane, parts) => node.outbox.push({ from: id, lane, parts }),
      backlogBytes: (_to, lane) => node.backlog[lane],
      listen: (receiver) => Object.assign(node, { receiver }),
    };
    node.rpc = new Rpc(id, transport, process.runtime);
    return node;
  };
  const deliver = async (to, frames) => {
    for (const { from, lane, parts } of frames) to.receiver.frame(from, lane, Buffer.concat(parts));
    await new Promise(setImmediate);
  };
  const [a, b] = [start(1), start(2)];
  const exchange = async (method, request = note()) => {
    const call = a.rpc.call(2, method, request, 1000);
    outcome(call);
    await deliver(b, a.outbox.splice(0));
    await deliver(a, b.outbox.splice(0));
    return call;
  };
  return { scheduler, start, deliver, exchange, a, b };
}

test('a call carries body, payload and sender, and hands its payload to the transport uncopied', async (t) => {
  const { a, b, exchange } = startPair();
  b.rpc.serve(STORE, ({ text, payload }, from) => note(`${text} from ${from}`, payload.reverse()));
  const payload = Buffer.from('abc');
  t.deepEqual(await exchange(STORE, note('hello', payload)), note('hello from 1', Buffer.from('cba')));
  a.rpc.notify(2, STORE, note('', payload));
  t.is(a.outbox[0].parts[1], payload);
  t.is(a.outbox[0].lane, 'bulk');
});

test('a node calls itself without the transport, and not from within the call', async (t) => {
  const { a } = startPair();
  let ran = false;
  a.rpc.serve(ECHO, (_, from) => {
    ran = true;
    return note(`from ${from}`);
  });
  const call = a.rpc.call(1, ECHO, note(), 1000);
  t.false(ran);
  t.is(await outcome(call), 'from 1');
  t.deepEqual(a.outbox, []);
});

test('a notification runs and gets no reply', async (t) => {
  const { a, b, deliver } = startPair();
  const ran = [];
  b.rpc.serve(ECHO, ({ text }) => note(String(ran.push(text))));
  a.rpc.notify(2, ECHO, note('once'));
  await deliver(b, a.outbox);
  t.deepEqual([ran, b.outbox], [['once'], []]);
});

test("a handler's code reaches the caller; anything else that it throws is internal, and logged", async (t) => {
  const { b, exchange } = startPair();
  for (const [thrown, code, logged] of [
    [new RpcError('fenced'), 'fenced', 0],
    [new RpcError('busy'), 'busy', 0],
    [new RpcError(''), 'internal', 0],
    [new Error('\u20ac'.repeat(100_000)), 'internal', 1],
    [null, 'internal', 1],
  ]) {
    b.rpc.serve(ECHO, () => Promise.reject(thrown));
    await t.throwsAsync(exchange(ECHO), { instanceOf: RpcError, code });
    t.is(b.process.errors.splice(0).length, logged);
  }
});

test('a handler that ran is never reported as not run', async (t) => {
  const { b, exchange } = startPair();
  b.rpc.serve(ECHO, () => b.rpc.call(2, STORE, note(), 1000));
  await t.throwsAsync(exchange(ECHO), { code: 'unreachable', message: /does not serve store/ });
  b.rpc.serve(ECHO, () => note('', Buffer.alloc(MAX_FRAME_BYTES)));
  await t.throwsAsync(exchange(ECHO), { code: 'internal', message: /does not fit/ });
});

test('ending a service does not end its replacement', async (t) => {
  const { b, exchange } = startPair();
  const endFirst = b.rpc.serve(ECHO, () => note('first'));
  const endSecond = b.rpc.serve(ECHO, () => note('second'));
  endFirst();
  t.is(await outcome(exchange(ECHO)), 'second');
  endSecond();
  t.is(await outcome(exchange(ECHO)), 'unknown-method');
});

test('an unreadable body fails its call, and an unreadable frame throws at the transport', async (t) => {
  const { b, exchange } = startPair();
  b.rpc.serve({ ...ECHO, request: Unreadable }, () => note());
  t.is(await outcome(exchange(ECHO)), 'malformed');
  b.rpc.serve(ECHO, () => note());
  t.is(await outcome(exchange({ ...ECHO, reply: Unreadable })), 'internal');
  for (const hex of ['', '00', '00ff08', '00022805', '00021a7f']) {
    t.throws(() => b.receiver.frame(1, 'control', Buffer.from(hex, 'hex')));
  }
});

test('a request too large for a frame is not sent', async (t) => {
  const { a } = startPair();
  const request = note('', Buffer.alloc(MAX_FRAME_BYTES));
  t.is(await outcome(a.rpc.call(2, STORE, request, 1000)), 'too-large');
  t.throws(() => a.rpc.notify(2, STORE, request), { code: 'too-large' });
  t.deepEqual(a.outbox, []);
});

test('a call times out at its deadline, and a late reply is ignored', async (t) => {
  const { a, b, deliver, scheduler } = startPair();
  b.rpc.serve(ECHO, (request) => request);
  t.is(await scheduler.finish(outcome(a.rpc.call(2, ECHO, note(), 300))), 'timeout');
  t.is(Math.round(scheduler.now), 300);
  await deliver(b, a.outbox);
  await t.notThrowsAsync(deliver(a, b.outbox));
});

test('a lost connection fails the calls of that peer and lane alone', async (t) => {
  const { a, scheduler } = startPair();
  const calls = [a.rpc.call(2, ECHO, note(), 9), a.rpc.call(2, STORE, note(), 9), a.rpc.call(3, ECHO, note(), 9)];
  a.receiver.lost(2, 'control');
  t.deepEqual(await scheduler.finish(Promise.all(calls.map(outcome))), ['unreachable', 'timeout', 'timeout']);
});

test('a repeated or overtaken request does not run, but lanes do not overtake each other', async (t) => {
  const { a, b, deliver } = startPair();
  const ran = [];
  for (const method of [ECHO, STORE]) b.rpc.serve(method, ({ text }) => note(String(ran.push(text))));
  a.rpc.call(2, STORE, note('bulk'), 1000);
  for (const text of ['early', 'late']) a.rpc.call(2, ECHO, note(text), 1000);
  const [bulk, early, late] = a.outbox;
  await deliver(b, [late, early, late, bulk]);
  t.deepEqual([ran, b.outbox.length], [['late', 'bulk'], 2]);
});

test("a restarted caller is served, and takes neither its predecessor's reply nor another node's", async (t) => {
  const { a, b, deliver, start } = startPair();
  b.rpc.serve(ECHO, (request) => request);
  a.rpc.call(2, ECHO, note('old'), 1000);
  const successor = start(1, 99);
  const call = successor.rpc.call(2, ECHO, note('new'), 1000);
  await deliver(b, [...a.outbox, ...successor.outbox]);
  const [toOld, toNew] = b.outbox;
  await deliver(successor, [toOld, { ...toNew, from: 3 }]);
  t.is(await Promise.race([call, 'pending']), 'pending');
  await deliver(successor, [toNew]);
  t.is(await outcome(call), 'new');
});

test('a full backlog turns calls away and drops notifications, on its lane alone', async (t) => {
  const { a, b, exchange } = startPair();
  b.rpc.serve(ECHO, () => note('served'));
  a.backlog.bulk = MAX_BACKLOG_BYTES + 1;
  t.is(await outcome(a.rpc.call(2, STORE, note(), 1000)), 'busy');
  a.rpc.notify(2, STORE, note());
  t.deepEqual(a.outbox, []);
  t.is(await outcome(exchange(ECHO)), 'served');
});

test('too many running requests make a node busy until they end', async (t) => {
  const { a, b, exchange } = startPair();
  const gate = Promise.withResolvers();
  b.rpc.serve(ECHO, () => gate.promise);
  for (let count = 0; count < MAX_RUNNING_REQUESTS; count++) a.rpc.notify(2, ECHO, note());
  t.is(await outcome(exchange(ECHO)), 'busy');
  gate.resolve(note('served'));
  await new Promise(setImmediate);
  t.is(await outcome(exchange(ECHO)), 'served');
});

test('after close, calls fail and nothing is served', async (t) => {
  const { a, b, deliver } = startPair();
  const pending = a.rpc.call(2, ECHO, note(), 1000);
  a.rpc.close();
  t.is(await outcome(pending), 'unreachable');
  t.is(await outcome(a.rpc.call(2, ECHO, note(), 1000)), 'closed');
  b.rpc.close();
  b.rpc.serve(ECHO, () => t.fail());
  await deliver(b, a.outbox);
});

test('on a faulty network, requests run at most once and in order, and every call ends', async (t) => {
  for (let seed = 1; seed <= 10; seed++) {
    const scheduler = new Scheduler();
    const network = new SimNetwork(seededRandom(seed));
    network.faults = { loss: 0.1, duplication: 0.2, reordering: 0.2 };
    const [a, b] = [1, 2].map((id) => {
      const process = new SimProcess(scheduler, `node ${id}`, seed * 10 + id);
      return new Rpc(id, network.attach(id, process), process.runtime);
    });
    const ran = [];
    b.serve(ECHO, (request) => {
      ran.push(Number(request.text));
      return request;
    });
    const calls = [];
    for (let index = 0; index < 100; index++) {
      calls.push(outcome(a.call(2, ECHO, note(String(index)), 500)));
      await scheduler.runFor(20);
    }
    await scheduler.runFor(4000);
    const outcomes = await scheduler.finish(Promise.all(calls));
    t.true(ran.length > 30 && ran.every((index, at) => at === 0 || index > ran[at - 1]), `seed ${seed}`);
    t.true(
      outcomes.every((text, index) => [String(index), 'timeout', 'unreachable'].includes(text)),
      `seed ${seed}`,
    );
  }
});
