/** Maintenance of data that no path to a live file leads to. */
import { deleteDisks, replaceDisk } from '../../../src/maintenance/disks/remove.js';
import { restripe, scrub } from '../../../src/maintenance/disks/restripe.js';
import { findFiles, findPaths } from '../../../src/maintenance/survey/survey.js';
import { patternBytes } from '../../sim/paths.js';
import { atDesk, codeOf } from '../client/catalog-site.js';
import { clonesOn, copy } from '../client/copies.js';
import { BLOCK, stanza } from './site.js';

const BLOCKS = 12;
const FOUR = ['1a', '2a', '3a', '4a'];
const everywhere = (site) => ({
  areas: site.config.nsds.map(({ id }) => ({ disk: id, start: 0, end: Number.MAX_SAFE_INTEGER })),
  flags: [],
});

/** The body starts without a live file in reach. Afterwards all that was held must read right. */
function withHeldData(title, options, body) {
  const run = async (t, desk, site) => {
    const { paths } = site;
    const expected = { '.snapshots/all/d/gone': 'd/gone', 'p/.snapshots/own/gone': 'p/gone', 'back/f': 'u/f' };
    await paths.mkdir('d');
    await desk.fileset('project', 'p');
    await desk.fileset('away', 'u');
    const write = async (path) => {
      site.files.set(path, patternBytes(site.files.size, BLOCKS * BLOCK));
      await paths.write(expected[path], site.files.get(path));
    };
    await write('.snapshots/all/d/gone');
    await desk.snap('all');
    await write('p/.snapshots/own/gone');
    await desk.snap('own', 'project');
    await write('back/f');
    await desk.unlink('away');
    for (const path of ['d/gone', 'p/gone']) await paths.unlink(path);
    t.is(await desk.storedBytes(), 3 * BLOCKS * BLOCK);
    await body(t, site, desk);
    await desk.link('away', 'back');
  };
  atDesk(title, run, options);
}

withHeldData('a replacement takes all of it', { spares: ['1b'] }, async (t, site) => {
  const before = await site.copiesByDisk();
  await site.finish(replaceDisk(site.admin, { disk: '1a', replacement: stanza('1b') }));
  t.deepEqual(await site.copiesByDisk(), { '1b': before['1a'], '2a': before['2a'], '3a': before['3a'] });
});

withHeldData('deleted and suspended disks are emptied of it', { disks: FOUR }, async (t, site) => {
  await site.finish(deleteDisks(site.admin, { disks: ['4a'] }));
  await site.change('suspend', '3a');
  await site.finish(restripe(site.admin, { mode: 'replicate' }));
  t.deepEqual(await site.copiesByDisk(), { '1a': 3 * BLOCKS, '2a': 3 * BLOCKS });
});

withHeldData('it gets the new default number of copies', {}, async (t, site) => {
  await site.admin.membership.change((config) => Object.assign(config.fileSystems[0], { dataCopies: 3 }));
  await site.finish(restripe(site.admin, { mode: 'default-copies' }));
  t.deepEqual(await site.copyCounts(), [3]);
  const query = { areas: [], flags: ['ill-replicated', 'ill-placed'] };
  t.deepEqual((await findFiles(site.admin, query, 10)).files, []);
});

withHeldData('the rebuilder replaces its lost copies', { settings: { rebuildDelayMs: 1000 } }, async (t, site) => {
  await site.failDisk('3a');
  await site.until(async () => !(await site.copiesByDisk())['3a']);
  t.deepEqual(await site.copyCounts(), [2]);
});

withHeldData('the scrub mends it', {}, async (t, site) => {
  for (const { copies } of await site.extents()) site.damage(copies[0]);
  t.deepEqual((await site.finish(scrub(site.admin, {}))).notes, [
    `${3 * BLOCKS} extents checked, ${3 * BLOCKS} repaired`,
  ]);
});

withHeldData('a survey finds it, a file at a time, and says where it is', {}, async (t, site, desk) => {
  const found = [];
  let next;
  do {
    const page = await findFiles(site.admin, everywhere(site), 1, next);
    found.push(...page.files);
    next = page.next;
  } while (next);
  t.deepEqual(
    found.map(({ fileset, snapshot }) => [fileset, snapshot]),
    [
      [2, undefined],
      [0, { id: 1, global: true }],
      [1, { id: 2, global: false }],
    ],
  );
  const paths = ['(unlinked fileset away)/f', '/.snapshots/all/d/gone', '/p/.snapshots/own/gone'];
  t.deepEqual(await findPaths(site.admin, found), paths);
  await desk.unlink('project');
  t.deepEqual(await findPaths(site.admin, found.slice(2)), ['(unlinked fileset project)/.snapshots/own/gone']);
  await desk.link('project', 'p');
});

withHeldData('its last copies are not given up unasked', { disks: [...FOUR, '5a'] }, async (t, site) => {
  const refusal = await codeOf(() => deleteDisks(site.admin, { disks: ['3a', '4a', '5a'], permanent: true }));
  t.regex(refusal, /"\(unlinked fileset away\)\/f", "\/.snapshots\/all\/d\/gone", "\/p\/.snapshots\/own\/gone"; start/);
});

atDesk(
  'data that clones and copies share is moved once, and stays shared',
  async (t, desk, site) => {
    const { paths } = site;
    const mmclone = clonesOn(site.hosts.at(-1), paths);
    const data = patternBytes(1, BLOCKS * BLOCK);
    await paths.write('source', data);
    await mmclone.snap('source', 'parent');
    await mmclone.copy('parent', 'clone');
    await copy(paths, 'source', 'copy');
    await paths.unlink('source');
    for (const name of ['parent', 'clone', 'copy']) site.files.set(name, data);
    await site.finish(replaceDisk(site.admin, { disk: '1a', replacement: stanza('1b') }));
    await site.change('suspend', '3a');
    await site.finish(restripe(site.admin, { mode: 'replicate' }));
    t.deepEqual(await site.copiesByDisk(), { '1b': BLOCKS, '2a': BLOCKS });
    t.is(await desk.storedBytes(), data.length);
    const { files } = await findFiles(site.admin, everywhere(site), 10);
    t.deepEqual(await findPaths(site.admin, files), ['/parent', '/clone', '/copy']);
  },
  { spares: ['1b'] },
);

atDesk('a file is found by a name that its backlinks lack, also in a snapshot', async (t, desk, site) => {
  const { paths } = site;
  await paths.write('0', patternBytes(1, BLOCK));
  const ino = await paths.resolve('0');
  for (let name = 1; name <= 16; name++) await paths.fs.link(ino, paths.fs.root, `${name}`);
  for (let name = 0; name < 16; name++) await paths.unlink(`${name}`);
  await desk.snap('s');
  await paths.write('16', patternBytes(2, BLOCK), { sync: true });
  const { files } = await findFiles(site.admin, everywhere(site), 10);
  t.deepEqual(await findPaths(site.admin, files), ['/16', '/.snapshots/s/16']);
});
