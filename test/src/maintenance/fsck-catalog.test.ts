import test from 'ava';
import * as admin from '../../../src/client/administration.js';
import { checkFileSystem } from '../../../src/maintenance/fsck/fsck.js';
import { Draft } from '../../../src/manager/catalog/draft.js';
import { CatalogRecord, HistoryRecord, PreservedRecord } from '../../../src/metadata/catalog.generated.js';
import { digestOf } from '../../../src/metadata/catalog.js';
import { DIRECTORY, REGULAR } from '../../../src/metadata/inode.js';
import * as keys from '../../../src/metadata/keys.js';
import { BlockRecord, ExtentRecord, Superblock, UsageRecord } from '../../../src/metadata/records.generated.js';
import { patternBytes } from '../../sim/paths.js';
import { Bench, BIG } from './bench.js';
import { damageTests, entry, finds, GARBAGE } from './damage.js';

const { blockKey, historyKey, inodeKey, preservedKey } = keys;
const OLD = patternBytes(2, 65_536);
const [LINKED, AWAY] = [1, 2];

const link = async (b, name, path) => {
  const [directory, junction] = await b.paths.place(path);
  await admin.linkFileset(b.client.host.volume, { name, directory, junction });
};

/**
 * Beside the bench's tree, fileset `linked` is at /j and `away` is unlinked. Each has a file `f`. Snapshots `one` and `two`
 * share the file `old`, which has since been deleted.
 */
async function create() {
  const b = await Bench.create();
  const { volume } = b.client.host;
  await b.cluster.run(async () => {
    for (const [name, path] of Object.entries({ linked: 'j', away: 'k' })) {
      await admin.createFileset(volume, { name, attributes: {} });
      await link(b, name, path);
      await b.paths.write(`${path}/f`, name);
    }
    await b.paths.write('old', OLD);
    for (const path of ['j', 'j/f', 'k', 'k/f', 'old']) b.inos[path] = await b.paths.resolve(path);
    await admin.unlinkFileset(volume, { name: 'away', force: false });
    for (const name of ['one', 'two']) await admin.createSnapshot(volume, { name });
    await b.paths.unlink('old');
    await b.cluster.sleep(3000);
  });
  return b;
}

async function intact(t, b) {
  t.true((await b.paths.read('d/big')).equals(BIG));
  for (const name of ['one', 'two']) t.true((await b.paths.read(`.snapshots/${name}/old`)).equals(OLD));
}

const { repairs, leavesAlone } = damageTests(create, intact);
const oldBlock = (b) => blockKey(b.inos.old, 0);
const history = (...snapshots) => HistoryRecord.encode({ snapshots });
const version = (record) => PreservedRecord.encode({ fileset: 0, record });
const oldExtent = (b) =>
  keys.extentKey(
    BlockRecord.decode(PreservedRecord.decode(b.state.get(preservedKey(2, oldBlock(b)))).record).pieces[0].extent,
  );
const reads = (path, text) => async (t, b) => t.is(`${await b.paths.read(path(b))}`, text);
const readsAway = (path) => async (t, b) => {
  await link(b, 'away', 'back');
  await reads((bench) => `back/${path(bench)}`, 'away')(t, b);
};

/** As the manager would write it, with its digest. */
function editCatalog(b, change) {
  const catalog = CatalogRecord.decode(b.state.get(keys.catalogKey));
  change(catalog);
  const bytes = CatalogRecord.encode(catalog);
  return [[keys.catalogKey, bytes], b.edit(keys.superblockKey, Superblock, { catalogDigest: digestOf(bytes) })];
}

test('snapshots and an unlinked fileset are sound, and a repair leaves them so', async (t) => {
  const b = await create();
  await finds(t, b, []);
  const { problems, counts, notes } = await b.check(true);
  t.deepEqual({ problems, notes, versions: counts.versions }, { problems: [], notes: [], versions: 4 });
  await b.cluster.run(() => intact(t, b));
});

repairs(
  'the count of an extent that only snapshots hold',
  (b) => [b.edit(oldExtent(b), ExtentRecord, { references: 3 })],
  [/^extent \d+ of inode \d+ \(in snapshot "two"\): it counts 3 references, but has 1$/],
);
repairs(
  'a flipped bit in data that only snapshots hold',
  (b) => b.flipBit(ExtentRecord.decode(b.state.get(oldExtent(b))).copies[0]),
  [/in snapshot "two".*fails its checksums$/],
);
repairs('a lost history', (b) => [[historyKey(oldBlock(b)), undefined]], [
  /the version of its block 0 in snapshot "two" is missing from its history$/,
]);
repairs('a history that does not decode', (b) => [[historyKey(inodeKey(b.inos.old)), GARBAGE]], [
  /version of its record in snapshot "two" is missing from its history/,
  /the history of its record does not decode/,
  /entry "old" in snapshot "two" points to inode \d+, which is not there/,
]);
repairs('a history that lists too much', (b) => [[historyKey(oldBlock(b)), history(2, 7)]], [
  /the history of its block 0 lists a version that does not exist/,
]);
repairs(
  'versions that outlived their snapshot, and that an older one needs',
  (b) => editCatalog(b, ({ snapshots }) => snapshots.pop()),
  Array(4).fill(/in snapshot 2 has outlived the snapshot/),
  async (t, b) => t.true((await b.paths.read('.snapshots/one/old')).equals(OLD)),
);
repairs(
  'versions that outlived all snapshots',
  (b) => editCatalog(b, ({ snapshots }) => snapshots.splice(0)),
  Array(4).fill(/has outlived the snapshot/),
  async (t, b) => t.is((await b.state.scan(keys.extentKeys.from, keys.extentKeys.to, 99)).length, 6),
);
repairs(
  'an inode counter that is behind a snapshot',
  (b) => editCatalog(b, ({ snapshots }) => Object.assign(snapshots[1], { nextIno: 1e6 })),
  [/next inode number/],
);
repairs('the usage of a fileset', () => [[keys.usageKey('f', AWAY, 0), UsageRecord.encode({ bytes: 1, inodes: 9 })]], [
  /usage of fileset 2 is recorded as 1 bytes in 9 inodes, but is 4096 bytes in 2 inodes/,
]);
repairs(
  'a link count in an unlinked fileset',
  (b) => [b.editInode('k/f', { nlink: 2 })],
  [/\("\/f" in fileset "away"\): its link count is 2, but should be 1/],
  readsAway(() => 'f'),
);
repairs(
  'a lost file of a linked fileset',
  (b) => [[b.entryKey('j', 'f'), undefined], b.editInode('j', { size: 0 })],
  [/no directory has it/],
  reads((b) => `j/lost+found/#${b.inos['j/f']}`, 'linked'),
);
repairs(
  'a lost file of an unlinked fileset',
  (b) => [[b.entryKey('k', 'f'), undefined], b.editInode('k', { size: 0 })],
  [/no directory has it/],
  readsAway((b) => `lost+found/#${b.inos['k/f']}`),
);
repairs(
  'a lost junction',
  (b) => [[b.entryKey('', 'j'), undefined], b.editInode('', { size: 1, nlink: 3 })],
  [/fileset "linked" is linked in fileset "root", but has no junction/],
  async (t, b) => {
    await reads(() => `lost+found/#${b.inos.j}/f`, 'linked')(t, b);
    await admin.unlinkFileset(b.client.host.volume, { name: 'linked', force: false });
    t.deepEqual(await b.paths.list('lost+found'), []);
  },
);
repairs(
  'the junction of a fileset that is not linked',
  (b) => editCatalog(b, ({ filesets }) => delete filesets[LINKED].parent),
  [
    /"j" is a junction of fileset "linked", which is not linked there/,
    /parent is recorded as inode 3, but it has none/,
  ],
  async (t, b) => {
    await link(b, 'linked', 'j');
    await reads(() => 'j/f', 'linked')(t, b);
  },
);
repairs(
  'an entry that leads into another fileset',
  (b) => [[b.entryKey('d/sub/deep', 'x'), entry(b.inos['k/f'], REGULAR)], b.editInode('d/sub/deep', { size: 1 })],
  [/"x" points to inode \d+ of fileset "away", but is no junction/],
  readsAway(() => 'f'),
);
repairs(
  'a name for the root',
  (b) => [[b.entryKey('k', 'up'), entry(b.inos[''], DIRECTORY)], b.editInode('k', { size: 2, nlink: 3 })],
  [/"up" is a junction of fileset "root"/],
);
repairs(
  'the root of an unlinked fileset without links',
  (b) => [[b.entryKey('k', 'f'), undefined], b.editInode('k', { size: 0, nlink: 0 })],
  [/link count is 0, but should be 2/, /no directory has it/],
  readsAway((b) => `lost+found/#${b.inos['k/f']}`),
);

leavesAlone('a version that does not decode, and its extent', (b) => [[preservedKey(2, oldBlock(b)), GARBAGE]], [
  /the version of its block 0 in snapshot "two" does not decode/,
]);
leavesAlone(
  'a preserved block that does not decode, and its extent',
  (b) => [[preservedKey(2, oldBlock(b)), version(GARBAGE)]],
  [/block 0 in snapshot "two" does not decode/],
);
leavesAlone('a lost version, and its extent', (b) => [[preservedKey(2, oldBlock(b)), undefined]], [
  /snapshot "two" has lost its version of its block 0/,
]);
leavesAlone(
  'the versions of snapshots that a damaged catalog lacks',
  (b) => editCatalog(b, ({ snapshots }) => snapshots.splice(0)).slice(0, 1),
  [/the catalog is damaged: its digest/],
);
leavesAlone(
  'filesets that are linked in a loop',
  (b) =>
    editCatalog(b, ({ filesets }) => {
      filesets[AWAY].parent = AWAY;
    }),
  [/fileset "away" is linked in a loop/, /has no junction/],
);
leavesAlone(
  'the files of a fileset that is not in the catalog',
  (b) => editCatalog(b, ({ filesets }) => filesets.pop()),
  [/its fileset 2 does not exist/, /its fileset 2 does not exist/],
);

/** Has a repair run between every two steps of the manager's long work, and resolves with their reports. */
async function checkAmid(t, b, work) {
  const { commit } = Draft.prototype;
  const isFull = Object.getOwnPropertyDescriptor(Draft.prototype, 'isFull');
  const reports = [];
  t.teardown(() => Object.defineProperty(Object.assign(Draft.prototype, { commit }), 'isFull', isFull));
  Object.defineProperty(Draft.prototype, 'isFull', { get: () => true });
  Draft.prototype.commit = async function (catalog) {
    await commit.call(this, catalog);
    if (!catalog) reports.push(await checkFileSystem(b.client.host, { repair: true }));
  };
  await b.cluster.run(work);
  t.true(reports.length > 1);
  t.deepEqual(
    [...reports, await b.check()].flatMap(({ problems }) => problems),
    [],
  );
  t.regex(reports[0].notes[0], /not checked in .* being restored or deleted/);
}

test.serial('a restore that is half done is neither reported nor touched', async (t) => {
  const b = await create();
  const { volume } = b.client.host;
  await b.cluster.run(async () => {
    await admin.createFileset(volume, { name: 'newer', attributes: {} });
    await b.paths.mkdir('fresh');
    await link(b, 'newer', 'fresh/newer');
    await link(b, 'away', 'j/away');
    await b.paths.rename('d/sub/deep', 'deep');
    await b.paths.rename('d/big', 'big');
    await b.paths.write('big', 'short');
    await b.paths.unlink('d/sub/small');
    await b.paths.fs.removeDirectory(b.inos.d, 'sub');
    await b.paths.rename('d', 'deep/d');
    await b.cluster.sleep(3000);
  });
  await checkAmid(t, b, () => admin.restoreSnapshot(volume, { name: 'one' }));
  await b.cluster.run(async () => {
    await intact(t, b);
    t.deepEqual(await b.paths.list(''), ['.snapshots', 'd', 'j', 'old']);
    t.deepEqual(await b.paths.list('d/sub'), ['deep', 'small']);
  });
});

test.serial('a fileset that is half deleted is neither reported nor touched', async (t) => {
  const b = await create();
  const { volume } = b.client.host;
  await b.cluster.run(async () => {
    await b.paths.mkdir('j/sub');
    await b.paths.write('j/sub/file', OLD);
    await admin.unlinkFileset(volume, { name: 'linked', force: false });
  });
  await checkAmid(t, b, () => admin.deleteFileset(volume, { name: 'linked', force: true }));
  await b.cluster.run(() => reads(() => '.snapshots/one/j/f', 'linked')(t, b));
});

test.serial('a repair that a restore has overtaken is not made', async (t) => {
  const b = await create();
  const { volume } = b.client.host;
  await b.cluster.run(async () => {
    await b.paths.rename('j/f', 'j/g');
    await volume.commit();
  });
  await b.damage([[b.entryKey('j', 'g'), undefined], b.editInode('j', { size: 0 })]);
  const { replica } = b.cluster.manager().host.member;
  const takeSnapshot = replica.snapshot.bind(replica);
  let restored = false;
  replica.snapshot = () => {
    const snapshot = takeSnapshot();
    const { scan, close } = snapshot;
    let examined = false;
    snapshot.scan = (from, ...rest) => {
      examined ||= from === keys.orphanKeys.from;
      return scan.call(snapshot, from, ...rest);
    };
    snapshot.close = async () => {
      await close.call(snapshot);
      if (!examined || restored) return;
      restored = true;
      await admin.restoreSnapshot(b.client.host.volume, { name: 'one', fileset: 'linked' });
    };
    return snapshot;
  };
  t.regex((await b.check(true)).problems[0].text, /no directory has it/);
  t.deepEqual(await b.cluster.run(() => b.paths.list('j')), ['f']);
  t.deepEqual((await b.check()).problems, []);
});

test.serial('a restore replaces damaged records, and stops no member', async (t) => {
  const b = await create();
  await b.cluster.run(() => b.paths.write('d/big', patternBytes(3, BIG.length), { sync: true }));
  const big = b.inos['d/big'];
  await b.damage([inodeKey(big), blockKey(big, 0), keys.extentKey(b.extentId(1))].map((key) => [key, GARBAGE]));
  await b.cluster.run(async () => {
    const { volume } = b.client.host;
    await admin.restoreSnapshot(volume, { name: 'two' });
    for (const name of ['one', 'two']) await admin.deleteSnapshot(volume, { name });
    t.true((await b.paths.read('d/big')).equals(BIG));
  });
  t.deepEqual(b.cluster.errors(), []);
});
