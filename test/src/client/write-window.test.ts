import test from 'ava';
import { WriteWindow } from '../../../src/client/data/write-window.js';

const MIB = 1 << 20;

/** A writer that never rests, before disks that store extents in turn. Returns the backlog and the speed, once settled. */
function stream(mibPerSecond: number, latencyMs: number) {
  const window = new WriteWindow();
  const queue: { startedAt: number; doneAt: number }[] = [];
  let [now, freeAt, longestMs, stored] = [0, 0, 0, 0];
  while (now < 20_000) {
    while (window.isOpen) {
      window.begin(MIB);
      freeAt = Math.max(freeAt, now) + 1000 / mibPerSecond;
      queue.push({ startedAt: now, doneAt: freeAt + latencyMs });
    }
    const { startedAt, doneAt } = queue.shift();
    now = doneAt;
    window.end(MIB, now - startedAt);
    if (now > 10_000 && ++stored) longestMs = Math.max(longestMs, now - startedAt);
  }
  return { longestMs, speed: stored / 10 };
}

test('the backlog of a streaming writer is short, and yet the disks never wait', (t) => {
  for (const [speed, latencyMs] of [
    [30, 10],
    [200, 1],
    [200, 100],
    [2000, 5],
  ]) {
    const settled = stream(speed, latencyMs);
    t.true(settled.longestMs < 300, `${settled.longestMs} ms at ${speed} MiB/s`);
    t.true(settled.speed > 0.98 * speed, `${settled.speed} of ${speed} MiB/s`);
  }
});
