import { replaceDisk } from '../../../src/maintenance/disks/remove.js';
import { restripe } from '../../../src/maintenance/disks/restripe.js';
import { findFiles } from '../../../src/maintenance/survey/survey.js';
import { clonesOn, copy } from '../client/copies.js';
import { adminOn } from '../client/layouts.js';
import { onSite, stanza } from './site.js';

const SLOW = ['1b', '2b'].map((name) => stanza(name, { pool: 'slow', usage: 'data-only' }));

onSite('a replaced disk hands on shared data once', { disks: ['1a', '2a'], spares: ['2b'] }, async (t, site) => {
  await site.write('f', 20);
  await clonesOn(site.hosts.at(-1), site.paths).snap('f', 'parent');
  site.files.set('parent', site.files.get('f'));
  await site.write('f', 0);
  await copy(site.paths, 'parent', 'f');
  site.files.set('f', site.files.get('parent'));
  await site.admin.volume.commit();
  await site.finish(replaceDisk(site.admin, { disk: '2a', replacement: stanza('2b') }));
  t.deepEqual(await site.copiesByDisk(), { '1a': 20, '2b': 20 });
});

onSite(
  'mmrestripefs settles files that share data but not a placement',
  { disks: ['1a', '2a', ...SLOW] },
  async (t, site) => {
    await site.write('f', 10);
    for (const [name, change] of Object.entries({ one: { copies: 1 }, slow: { pool: 'slow' } })) {
      await copy(site.paths, 'f', name);
      await adminOn(site.hosts.at(-1), site.paths).change(name, change);
      site.files.set(name, site.files.get('f'));
    }
    await site.finish(restripe(site.admin, { mode: 'replicate' }));
    t.deepEqual(await site.copiesByDisk(), { '1a': 10, '2a': 10, '1b': 10, '2b': 10 });
    t.is((await site.finish(restripe(site.admin, { mode: 'replicate' }))).changed, 0);
    const query = { areas: [], flags: ['ill-placed', 'ill-replicated'] as never };
    t.deepEqual((await findFiles(site.admin, query, 0, 10)).files, []);
  },
);
