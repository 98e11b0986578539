import test from 'ava';
import fc from 'fast-check';
import { FrameQueue, FrameReader, HEARTBEAT } from '../../../cluster/network/framing.js';
import { MAX_FRAME_BYTES } from '../../../cluster/rpc/transport.js';

test('frames survive any cutting of the stream, with heartbeats between them', (t) => {
  const frame = fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 3 });
  const property = fc.property(fc.array(fc.array(frame)), fc.integer({ min: 1, max: 60 }), (bursts, cutBytes) => {
    const received = [];
    const reader = new FrameReader((bytes) => received.push(bytes));
    const queue = new FrameQueue();
    for (const burst of bursts) {
      for (const parts of burst) queue.add(parts);
      while (queue.bytes > 0) {
        const expectedBytes = Math.min(cutBytes, queue.bytes);
        const chunk = Buffer.concat(queue.take(cutBytes));
        t.is(chunk.length, expectedBytes);
        reader.push(chunk);
      }
      for (const byte of HEARTBEAT) reader.push(Buffer.of(byte));
    }
    t.deepEqual(
      received,
      bursts.flat().map((parts) => Buffer.concat(parts)),
    );
  });
  fc.assert(property, { seed: 1 });
});

test('a frame within one chunk is not copied', (t) => {
  const chunk = Buffer.from([0, 0, 0, 1, 7]);
  new FrameReader((frame) => frame.fill(9)).push(chunk);
  t.is(chunk[4], 9);
});

test('an oversized frame is refused at its prefix', (t) => {
  for (const length of [MAX_FRAME_BYTES + 1, 2 ** 31, 2 ** 32 - 2]) {
    const prefix = Buffer.alloc(4);
    prefix.writeUInt32BE(length);
    t.throws(() => new FrameReader(() => t.fail()).push(prefix), { message: /exceeds the limit/ });
  }
});
