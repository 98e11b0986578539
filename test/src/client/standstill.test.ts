import * as admin from '../../../src/client/administration.js';
import { patternBytes } from '../../sim/paths.js';
import { BLOCK } from '../maintenance/site.js';
import { atDesk, codeOf } from './catalog-site.js';

const DATA = patternBytes(1, BLOCK);
const STRICT = { disks: ['1a', '2a'], spares: ['3a'], strictness: 'always' };

/** Node 3 accepts a write that it cannot store until the function that this returns is called. */
async function strandWrite(desk, site) {
  await desk.on(3).write('old', DATA, { sync: true });
  site.devices['2a'].mode = 'stalled';
  await desk.on(3).write('old', DATA);
  return () => {
    site.devices['2a'].mode = 'ok';
  };
}

atDesk(
  'a node that cannot commit makes a snapshot fail, and no call',
  async (t, desk, site) => {
    await desk.on(1).write('small', 'text', { sync: true });
    const heal = await strandWrite(desk, site);
    const outcome = codeOf(() => desk.snap('s'));
    await site.sleep(100);
    // This one waits for node 3 with its own token on the catalog pinned.
    const blocked = codeOf(() => desk.on(2).read('old'));
    for (const node of [1, 2, 3]) t.is(await codeOf(() => desk.on(node).read('small')), 'no error');
    t.regex(await outcome, /node3 could not commit/);

    const { clock } = site.admin.context.runtime;
    const again = codeOf(() => desk.snap('s'));
    await site.sleep(100);
    const start = clock.now();
    await desk.on(1).read('small');
    t.true(clock.now() - start < 100);
    t.regex(await again, /node3 could not commit/);

    heal();
    t.is(await blocked, 'no error');
    await desk.snap('s');
    t.true((await desk.on(1).read('.snapshots/s/old')).equals(DATA));
  },
  STRICT,
);

atDesk(
  'listing filesets holds up no call while a node cannot commit',
  async (t, desk, site) => {
    await desk.on(1).write('small', 'text', { sync: true });
    const heal = await strandWrite(desk, site);
    const outcome = codeOf(() => admin.filesetUsage(desk.volume));
    await site.sleep(100);
    const { clock } = site.admin.context.runtime;
    const start = clock.now();
    await desk.on(2).read('small');
    t.true(clock.now() - start < 100);
    t.regex(await outcome, /node3 could not commit/);
    heal();
    await desk.on(1).read('old');
  },
  STRICT,
);

atDesk('a snapshot waits for a node that has died', async (t, desk, site) => {
  const victim = site.hosts[site.manager().id % 3];
  await desk.on(victim.id).write('f', 'text', { sync: true });
  victim.kill();
  t.is(await codeOf(() => desk.snap('s')), 'no error');
  await victim.start();
  await site.until(() => site.isWhole());
});
