import test from 'ava';
import { emptyBitmap } from '../../../cluster/space/bitmap.js';
import { DIRECTORY, REGULAR } from '../../../src/metadata/inode.js';
import {
  bitmapKey,
  blockKey,
  cloneKey,
  diskKey,
  entryKey,
  extentKey,
  inodeKey,
  orphanKey,
  superblockKey,
  usageKey,
} from '../../../src/metadata/keys.js';
import { BlockRecord, DiskRecord, Superblock, UsageRecord } from '../../../src/metadata/records.generated.js';
import { Bench, BIG } from './bench.js';
import { damageTests, entry, finds, GARBAGE } from './damage.js';

const editPieces = (b, change) =>
  b.edit(blockKey(b.inos['d/big'], 0), BlockRecord, ({ pieces }) => ({ pieces: change(pieces[0]) }));
const readsBig =
  (path = () => 'd/big') =>
  async (t, b) =>
    t.true((await b.paths.read(path(b))).equals(BIG));
const lost = (b, path) => `lost+found/#${b.inos[path]}`;

const { repairs, leavesAlone } = damageTests(() => Bench.create(), readsBig());

repairs('a flipped bit', (b) => b.flipBit(b.extent().copies[0]), [
  /^extent \d+ of inode \d+ \("\/d\/big"\): its copy on disk node\d_d1 .* checksums$/,
]);
repairs(
  'two copies that are bad in different pages',
  (b) => {
    for (const [index, copy] of b.extent().copies.entries()) b.flipBit(copy, 4096 * index);
  },
  [/checksums; .*checksums$/],
);
repairs('the link count of a file', (b) => [b.editInode('d/big', { nlink: 3 })], [/link count is 3, but should be 1/]);
repairs('the link count of a directory', (b) => [b.editInode('d', { nlink: 7 })], [
  /"\/d"\): its link count is 7, but should be 3/,
]);
repairs('a named file without links', (b) => [b.editInode('d/big', { nlink: 0 })], [
  /link count is 0, but should be 1/,
]);
repairs(
  'the index of clones',
  (b) => [
    b.editInode('d/big', { clone: { isParent: false, parent: 998, snapshot: 0, depth: 1 } }),
    [cloneKey(999, b.inos['d/big']), Buffer.alloc(0)],
  ],
  [/is a clone of inode 998, but is not recorded/, /is recorded as a clone of inode 999, but is none/],
);
repairs('the size of a directory', (b) => [b.editInode('d', { size: 0 })], [/counts 0 entries, but has 2/]);
repairs('a wrong parent', (b) => [b.editInode('d/sub', { parent: 3 })], [/parent is recorded as inode 3/]);
repairs('data past the size', (b) => [b.editInode('d/big', { size: 70_000 })], [/has data up to 196608/]);
repairs('allocated bytes', (b) => [b.editInode('d/big', { allocatedBytes: 4096 })], [
  /counts 4096 allocated bytes, but has 196608/,
  /usage of user 0 in/,
  /usage of user 0 is/,
  /usage of group 0 in/,
  /usage of group 0 is/,
  /usage of fileset/,
]);
repairs('the type of an entry', (b) => [[b.entryKey('d', 'sub'), entry(b.inos['d/sub'], REGULAR)]], [
  /"sub" has type 100000, but inode \d+ has type 40000/,
]);
repairs(
  'an entry under the wrong hash',
  (b) => [
    [b.entryKey('d', 'big'), undefined],
    [entryKey(b.inos.d, 77, 'big'), entry(b.inos['d/big'], REGULAR)],
  ],
  [/"big" is under the wrong hash/],
);
repairs(
  'a dangling entry, whose name is quoted',
  (b) => [[b.entryKey('d', '\x1b"\n\xff'), entry(999, REGULAR)], b.editInode('d', { size: 3 })],
  [/its entry "\\x1b\\"\\x0a\\xff" points to inode 999, which does not exist/],
  async (t, b) => t.deepEqual(await b.paths.list('d'), ['big', 'sub']),
);
repairs(
  'a file without a name',
  (b) => [[b.entryKey('d', 'big'), undefined], b.editInode('d', { size: 1 })],
  [/no directory has it/],
  readsBig((b) => lost(b, 'd/big')),
);
repairs(
  'an entry that does not decode',
  (b) => [[b.entryKey('d', 'big'), GARBAGE]],
  [/"big" does not decode/, /counts 2 entries/, /no directory has it/],
  readsBig((b) => lost(b, 'd/big')),
);
repairs(
  'a tree without a name',
  (b) => [[b.entryKey('', 'd'), undefined], b.editInode('', { size: 0, nlink: 2 })],
  [/no directory has it/],
  readsBig((b) => `${lost(b, 'd')}/big`),
);
repairs(
  'a directory whose inode is gone',
  (b) => [[inodeKey(b.inos.d), undefined]],
  [
    /"d" points to inode/,
    /"big" has outlived/,
    /"sub" has outlived/,
    /no directory/,
    /no directory/,
    /usage of user 0 in/,
    /usage of user 0 is/,
    /usage of group 0 in/,
    /usage of group 0 is/,
    /usage of fileset/,
    /superblock counts 6 inodes/,
  ],
  readsBig((b) => lost(b, 'd/big')),
);
repairs(
  'a cycle',
  (b) => [
    [b.entryKey('', 'd'), undefined],
    b.editInode('', { size: 0, nlink: 2 }),
    [b.entryKey('d/sub/deep', 'd'), entry(b.inos.d, DIRECTORY)],
    b.editInode('d/sub/deep', { size: 1, nlink: 3 }),
    b.editInode('d', { parent: b.inos['d/sub/deep'] }),
  ],
  [/its own ancestor/],
  readsBig((b) => `${lost(b, 'd')}/big`),
);
repairs('an orphan record of a file with links', (b) => [[orphanKey(b.inos['d/big']), Buffer.alloc(0)]], [
  /recorded as an orphan, but has links/,
]);
repairs(
  'a missing orphan record',
  (b) => [[b.entryKey('d', 'big'), undefined], b.editInode('d', { size: 1 }), b.editInode('d/big', { nlink: 0 })],
  [/not recorded as an orphan/],
  async (t, b) => {
    await b.cluster.sleep(2000);
    t.is(b.state.get(inodeKey(b.inos['d/big'])), undefined);
  },
);
repairs('too many references', (b) => [b.editExtent({ references: 4 })], [/counts 4 references, but has 1/]);
repairs('too few references', (b) => [b.editExtent({ references: 0 })], [/counts 0 references, but has 1/]);
repairs(
  'an extent that no block uses',
  (b) => [[blockKey(b.inos['d/big'], 2), undefined]],
  [/no block uses it/, /counts 196608 allocated bytes, but has 131072/],
  async (t, b) => t.true((await b.paths.read('d/big')).equals(Buffer.concat([BIG.subarray(0, 131_072)], BIG.length))),
);
repairs('a lost bitmap', (b) => [[bitmapKey(b.extent().copies[0].disk, 0), undefined]], [
  /region 0, has \d\d used units as free and 0 free/,
]);
repairs('leaked units', () => [[bitmapKey(1, 2), emptyBitmap().fill(3, 0, 5)]], [
  /region 2, has 0 used units as free and 10 free units as used/,
]);
repairs('the count of a disk', () => [[diskKey(2), DiskRecord.encode({ usedUnits: 999 })]], [
  /disk node2_d1 counts 999 used units/,
]);
repairs(
  'derived records that do not decode',
  () => [
    [diskKey(2), GARBAGE],
    [usageKey('g', 0, 0), GARBAGE],
  ],
  [/node2_d1 does not decode/, /group 0 in fileset 0 does not decode/],
);
repairs(
  'usage records',
  () => [
    [usageKey('u', 0, 0), undefined],
    [usageKey('u', 0, 9), UsageRecord.encode({ bytes: 5, inodes: 1 })],
  ],
  [/user 0 .* is recorded as 0 bytes/, /user 9 .* but is 0 bytes/],
);
repairs(
  'the totals of the superblock',
  (b) => [b.edit(superblockKey, Superblock, { inodes: 1, inlineBytes: 0, shortExtents: 2 })],
  [/1 inodes, but there are 6/, /0 inline bytes, but there are 4096/, /2 extents short/],
);
repairs('counters that are behind', (b) => [b.edit(superblockKey, Superblock, { nextExtent: 1, nextIno: 4 })], [
  /next extent number/,
  /next inode number/,
]);
repairs('a missing copy', (b) => [b.editExtent(({ copies }) => ({ copies: copies.slice(1) }))], [
  /has 1 of 2 copies/,
  /0 extents short of copies, but there are 1/,
  /16 free units as used/,
  /used units, but/,
]);
repairs(
  'a copy beyond its disk',
  (b) => [
    b.editExtent(({ copies: [first, second] }) => ({
      copies: [first, { ...second, runs: [{ start: 1e6, count: 16 }] }],
    })),
  ],
  [/ends beyond the disk/],
);
repairs(
  'a copy of the wrong size',
  (b) => [
    b.editExtent(({ copies: [first, second] }) => ({
      copies: [first, { ...second, runs: [{ ...second.runs[0], count: 3 }] }],
    })),
  ],
  [/has 3 units instead of 16/],
);
repairs(
  'copies that overlap',
  (b) => {
    const [mine, other] = [b.extent(1).copies, b.extent(0).copies];
    const shared = mine.findIndex(({ disk }) => other.some((copy) => copy.disk === disk));
    return [
      b.editExtent(
        {
          copies: mine.with(
            shared,
            other.find(({ disk }) => disk === mine[shared].disk),
          ),
        },
        1,
      ),
    ];
  },
  [/overlaps another copy/, /fails its checksums/, /16 free units as used/, /used units, but/],
);

leavesAlone(
  'an extent with no good copy',
  (b) => {
    for (const copy of b.extent().copies) b.flipBit(copy);
  },
  [/no good copy is left/],
);
leavesAlone('an inode that does not decode', (b) => [[inodeKey(b.inos['d/big']), GARBAGE]], [
  /"\/d\/big"\): its record does not decode/,
]);
leavesAlone('a block that does not decode, and its extent', (b) => [[blockKey(b.inos['d/big'], 0), GARBAGE]], [
  /block 0 does not decode/,
]);
leavesAlone('an extent that does not decode, and its space', (b) => [[extentKey(b.extentId()), GARBAGE]], [
  /^extent .* does not decode/,
]);
leavesAlone('a missing extent', (b) => [editPieces(b, (piece) => [{ ...piece, extent: 999 }])], [
  /names extent 999, which does not exist/,
]);
leavesAlone(
  'pieces out of order',
  (b) => [
    editPieces(b, (piece) => [
      { ...piece, offset: 9, length: 1 },
      { ...piece, length: 1 },
    ]),
  ],
  [/out of order/],
);
leavesAlone('a piece beyond its block', (b) => [editPieces(b, (piece) => [{ ...piece, offset: 1 }])], [
  /beyond the block/,
]);
leavesAlone('a piece beyond its extent', (b) => [editPieces(b, (piece) => [{ ...piece, extentOffset: 1 }])], [
  /beyond extent/,
]);
leavesAlone(
  'blocks of a directory',
  (b) => [[blockKey(b.inos.d, 0), b.state.get(blockKey(b.inos['d/big'], 0))], b.editExtent({ references: 2 })],
  [/has blocks, but is not a regular file/],
);
leavesAlone(
  'a second name of a directory',
  (b) => [[b.entryKey('', 'again'), entry(b.inos['d/sub'], DIRECTORY)], b.editInode('', { size: 2, nlink: 4 })],
  [/"\/d\/sub"\): it is a directory with more than one name/],
);
leavesAlone('an unknown key', () => [['\0\0z\x01', GARBAGE]], [/the key "\\x00\\x00z\\x01" is of no known kind/]);

test('two copies in one failure group are moved apart', async (t) => {
  const bench = await Bench.create();
  const [first, second] = bench.extent().copies.map(({ disk }) => disk);
  await bench.cluster.run(() =>
    bench.client.node.membership.change(({ nsds }) => {
      nsds.find(({ id }) => id === second).failureGroup = nsds.find(({ id }) => id === first).failureGroup;
    }),
  );
  await bench.cluster.scheduler.runFor(2000);
  const { problems } = await bench.check(true);
  t.true(problems.length > 0);
  for (const { text, repaired } of problems) t.true(repaired && /second in failure group/.test(text), text);
  t.deepEqual((await bench.check()).problems, []);
});

test('two copies in the only failure group both stay', async (t) => {
  const bench = await Bench.create();
  await bench.cluster.run(() =>
    bench.client.node.membership.change(({ nsds }) => {
      for (const nsd of nsds) nsd.failureGroup = '1';
    }),
  );
  await bench.cluster.scheduler.runFor(2000);
  const { problems } = await bench.check(true);
  t.true(problems.length > 0 && problems.every(({ repaired }) => !repaired));
  t.is(bench.extent().copies.length, 2);
});

for (const role of ['a follower', 'the manager']) {
  test(`a replica that differs on ${role} is rebuilt from the others`, async (t) => {
    const bench = await Bench.create();
    const { cluster } = bench;
    await bench.damage([bench.editInode('d/big', { rdev: 666 })], [cluster.hosts[1]]);
    await cluster.run(() => bench.client.host.moveManager(role === 'the manager' ? 2 : 1));
    const [text] = await finds(t, bench, [/^the metadata replica on node2 differs from the majority$/]);
    t.deepEqual((await bench.check(true)).problems, [{ text, repaired: true }]);
    t.deepEqual((await bench.check()).problems, []);
    await cluster.run(() => bench.client.host.moveManager(2));
    t.is((await cluster.run(() => bench.paths.stat('d/big'))).rdev, 0);
    t.deepEqual(cluster.errors(), []);
  });
}

test('without a majority, nothing is discarded or corrected', async (t) => {
  const bench = await Bench.create({ nodes: 2 });
  await bench.damage([bench.editInode('d/big', { nlink: 2 })], [bench.cluster.hosts[0]]);
  await bench.cluster.run(() => bench.client.host.moveManager(1));
  const { problems } = await bench.check(true);
  t.is(problems.filter(({ text }) => /no majority agrees/.test(text)).length, 2);
  t.deepEqual(
    problems.map(({ repaired }) => repaired),
    [false, false, false],
  );
});
