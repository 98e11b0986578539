import test from 'ava';
import fc from 'fast-check';
import * as keys from '../../../src/metadata/keys.js';

const options = { seed: 1, numRuns: 500 };
const upTo = (bits) => fc.integer({ min: 0, max: 2 ** bits - 1 });
const ino = fc.integer({ min: 0, max: 2 ** 40 - 2 });
const name = fc.uint8Array({ minLength: 1, maxLength: 12 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
const within = (key, { from, to }) => from <= key && key < to;

test('keys give back their parts', (t) => {
  const property = (inode, index, hash, text, disk) => {
    const entry = keys.entryKey(inode, hash, text);
    const block = keys.blockKey(inode, index);
    const bitmap = keys.bitmapKey(disk, index);
    for (const key of [entry, block, keys.inodeKey(inode), keys.orphanKey(inode)]) t.is(keys.inoOfKey(key), inode);
    t.deepEqual([keys.hashOfEntryKey(entry), keys.nameOfEntryKey(entry)], [hash, text]);
    t.is(keys.indexOfBlockKey(block), index);
    t.deepEqual([keys.idOfKey(keys.extentKey(hash)), keys.idOfKey(keys.sessionKey(hash))], [hash, hash]);
    t.deepEqual([keys.diskOfKey(bitmap), keys.regionOfBitmapKey(bitmap)], [disk, index]);
    t.deepEqual(keys.partsOfUsageKey(keys.usageKey('g', 7, disk)), { owner: 'g', fileset: 7, id: disk });
  };
  fc.assert(fc.property(ino, upTo(40), upTo(53), name, upTo(32), property), options);
});

test('keys sort as their numbers do', (t) => {
  const makers = [
    [ino, keys.inodeKey],
    [upTo(53), keys.extentKey],
    [upTo(40), (index) => keys.blockKey(5, index)],
    [upTo(53), (hash) => keys.entryKey(5, hash, 'x')],
  ];
  for (const [number, keyOf] of makers) {
    fc.assert(
      fc.property(number, number, (a, b) => void t.is(keyOf(a) < keyOf(b), a < b)),
      options,
    );
  }
});

test('the range of an inode holds its keys and not those of its neighbour', (t) => {
  const property = (inode, index, hash, text) => {
    t.true(within(keys.blockKey(inode, index), keys.blockKeys(inode, 0)));
    t.true(within(keys.entryKey(inode, hash, text), keys.entryKeys(inode, hash)));
    t.false(within(keys.blockKey(inode + 1, index), keys.blockKeys(inode, 0)));
    t.false(within(keys.entryKey(inode + 1, hash, text), keys.entryKeys(inode, 0)));
  };
  fc.assert(fc.property(ino, upTo(40), upTo(53), name, property), options);
});

test('a key tells its kind only if it has the right length', (t) => {
  const samples = {
    inode: keys.inodeKey(3),
    block: keys.blockKey(3, 0),
    orphan: keys.orphanKey(3),
    usage: keys.usageKey('u', 0, 0),
    superblock: keys.superblockKey,
    session: keys.sessionKey(1),
    catalog: keys.catalogKey,
    history: keys.historyKey(keys.inodeKey(3)),
    preserved: keys.preservedKey(1, keys.blockKey(3, 0)),
    extent: keys.extentKey(1),
    disk: keys.diskKey(1),
    bitmap: keys.bitmapKey(1, 0),
  };
  for (const [kind, key] of Object.entries(samples)) {
    t.deepEqual([keys.kindOfKey(key), keys.kindOfKey(`${key}x`)], [kind, undefined]);
  }
  t.deepEqual(
    [keys.kindOfKey(keys.entryKey(3, 2, 'x')), keys.kindOfKey(keys.entryKey(3, 2, ''))],
    ['entry', undefined],
  );
});
