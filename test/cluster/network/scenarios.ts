/** Scenarios that need a process or a network namespace of their own. Each prints its findings as JSON. */
import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { introduce, startNode, startPair, until } from './nodes.js';

const teardowns = [];
const t = { teardown: (step) => teardowns.unshift(step) };

function echo(node): void {
  node.network.listen({ ...node.receiver, frame: (from, lane, frame) => node.network.send(from, lane, [frame]) });
}

const scenarios = {
  async partition(lengthMs: string) {
    if (Object.keys(networkInterfaces()).length > 0) throw new Error('a partition needs a new network namespace');
    execFileSync('ip', ['link', 'set', 'lo', 'up']);
    const [a, b] = await startPair(t);
    echo(b);
    const lanes = ['control', 'bulk'];
    const answeredSince = (sinceMs) => lanes.every((lane) => Number(a.heard(lane).at(-1)) > sinceMs);
    const pings = setInterval(() => lanes.map((lane) => a.say(2, String(performance.now()), lane)), 50);
    t.teardown(() => clearInterval(pings));
    await until(() => answeredSince(0));
    execFileSync('nft', [
      'add table inet cut; add chain inet cut in { type filter hook input priority 0; policy drop; }',
    ]);
    await setTimeout(Number(lengthMs));
    const reported = [a, b].map(({ losses }) => new Set(losses).size);
    execFileSync('nft', ['delete table inet cut']);
    const healedMs = performance.now();
    await until(() => answeredSince(healedMs));
    return { reported, recoveryMs: performance.now() - healedMs };
  },

  /** The peer is stopped for 2 s while data queues for it; then this process is, and then both idle. */
  async pause() {
    const a = await startNode(t, 1);
    const child = fork(process.argv[1], ['peer', JSON.stringify(a.member)], { stdio: ['ignore', 'ignore', 2, 'ipc'] });
    t.teardown(() => child.kill('SIGCONT') && child.disconnect());
    a.network.setMembers([(await once(child, 'message'))[0]]);
    for (const lane of ['control', 'bulk']) a.say(2, 'before', lane);
    await until(() => a.frames.length === 2);
    child.kill('SIGSTOP');
    a.network.send(2, 'bulk', [Buffer.alloc(16 << 20)]);
    await setTimeout(2000);
    child.kill('SIGCONT');
    await until(() => a.frames.length === 3);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
    await setTimeout(5000);
    a.say(2, 'after');
    await until(() => a.frames.length === 4);
    return { losses: a.losses };
  },

  async peer(member: string) {
    const b = await startNode(t, 2);
    b.network.setMembers([JSON.parse(member)]);
    echo(b);
    process.send(b.member);
    await once(process, 'disconnect');
    return {};
  },

  /** Stops with an open lane, an unfinished handshake and a failing dial, beside a start that failed. */
  async stop() {
    const [a, b, c] = [await startNode(t, 1), await startNode(t, 2), await startNode(t, 3)];
    introduce(a, b, c);
    await startNode(t, 4, { port: a.member.port }).catch(() => {});
    await c.network.stop();
    connect(a.member.port, '127.0.0.1').on('error', () => {});
    for (const to of [2, 3]) a.say(to, 'hello');
    await until(() => b.frames.length > 0 && a.losses.length > 0);
    for (const to of [3, 9]) a.say(to, 'hello');
    const beganMs = performance.now();
    await Promise.all([a.network.stop(), b.network.stop()]);
    const findings = { stopMs: performance.now() - beganMs };
    await setTimeout(50);
    return { ...findings, handles: process.getActiveResourcesInfo().filter((name) => /TCP|Timeout|Port/.test(name)) };
  },
};

try {
  console.log(JSON.stringify(await scenarios[process.argv[2]](process.argv[3])));
} finally {
  for (const step of teardowns) await step();
}
