import test from 'ava';
import { conflicts } from '../../../cluster/locks/lock.js';
import { sleep } from '../../../cluster/runtime/runtime.js';
import { seededRandom } from '../../sim/scheduler.js';
import { flock, LockCluster, posix } from './lock-cluster.js';

const SEEDS = Number(process.env.SIM_SEEDS ?? 8);

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`locks exclude each other under faults, and every waiter is served: seed ${seed}`, async (t) => {
    const random = seededRandom(seed);
    const below = (limit) => Math.floor(random() * limit);
    const cluster = new LockCluster(3 + below(2), seed);
    const { scheduler, network } = cluster;
    const held = new Set();
    const violations = [];
    const workers = [];
    let phase = 'faulty';

    const work = async (worker, { client, process }) => {
      const { clock } = process.runtime;
      const { owner } = worker;
      while (phase !== 'over') {
        const ino = 1 + below(2);
        const type = random() < 0.4 ? 'shared' : 'exclusive';
        const from = below(6);
        const lock = random() < 0.2 ? flock(type, owner) : posix(type, owner, from, from + below(4));
        const controller = random() < 0.7 ? new AbortController() : undefined;
        if (controller && random() < 0.2) clock.after(random() * 30, () => controller.abort());
        try {
          if (random() < 0.1) await client.test(ino, lock);
          await client.set(ino, owner, lock, controller?.signal);
          const entry = { node: worker.node, ino, lock };
          for (const other of held)
            if (other.ino === ino && conflicts(other.lock, lock)) violations.push([entry, other]);
          held.add(entry);
          if (phase === 'healed') worker.locksSinceHealing++;
          await sleep(clock, random() ** 3 * 100);
          held.delete(entry);
          if (random() < 0.5) client.releaseHandle(ino, owner);
          else client.set(ino, owner, { ...lock, type: 'unlock' }, undefined);
        } catch (error) {
          if (!['EAGAIN', 'EINTR', 'timeout'].includes(error.code)) violations.push(error);
        }
        if (client.holders().has(owner)) violations.push(`owner ${owner} of node ${worker.node} kept a lock`);
        if (random() < 0.5) await sleep(clock, random() * 40);
      }
      worker.finished = true;
    };
    for (const [node, parts] of cluster.nodes) {
      for (const owner of [1, 2, 3]) {
        workers.push({ node, owner, locksSinceHealing: 0, finished: false });
        void work(workers.at(-1), parts);
      }
    }

    network.faults = { loss: random() * 0.02, duplication: 0.05, reordering: random() * 0.02 };
    cluster.replyDelayMs = () => random() ** 4 * 20;
    for (let round = 0; round < 8; round++) {
      await scheduler.runFor(random() * 4000);
      if (round === 5) {
        for (const entry of held) if (entry.node === 1) held.delete(entry);
        cluster.crash(1);
      } else if (random() < 0.5) {
        cluster.stopManager();
        await scheduler.runFor(random() * 200);
        cluster.startManager();
      }
    }
    network.faults = { loss: 0, duplication: 0, reordering: 0 };
    await scheduler.runFor(2500);
    phase = 'healed';
    await scheduler.runFor(4000);
    phase = 'over';
    const living = workers.filter(({ node }) => node !== 1);
    t.true(await scheduler.runUntil(() => living.every(({ finished }) => finished), 2000));
    t.deepEqual(violations, []);
    t.true(living.every(({ locksSinceHealing }) => locksSinceHealing >= 5));
    t.true(await scheduler.runUntil(() => cluster.manager.claimedFiles === 0, 40_000));
    t.deepEqual(
      cluster.processes.flatMap(({ errors }) => errors),
      [],
    );
  });
}
