import test from 'ava';
import { Batch, Command } from '../../../src/metadata/commands.generated.js';
import { newInodeRecord, REGULAR } from '../../../src/metadata/inode.js';
import { bitmapKey, diskKey, extentKey, inodeKey, superblockKey } from '../../../src/metadata/keys.js';
import { DiskRecord, ExtentRecord, InodeRecord, Superblock } from '../../../src/metadata/records.generated.js';
import { METADATA_FORMAT } from '../../../src/metadata/records.js';
import { applyCommand } from '../../../src/metadata/state-machine.js';

const time = { seconds: 1, nanos: 0 };
const copy = { disk: 1, runs: [{ start: 8, count: 1 }] };
const noRuns = { disk: 1, runs: [] };
const file = { inodes: [{ ino: 9, record: InodeRecord.encode(newInodeRecord(REGULAR, 0, 0, 0, time)) }] };
const growth = { growths: [{ ino: 9, size: 1, addedBytes: 4096 }] };
const extent = { ...ExtentRecord.decode(Buffer.alloc(0)), length: 1, copies: [copy], wantedCopies: 1 };
const block = (index, id) => ({
  ino: 9,
  index,
  block: { pieces: id ? [{ offset: 0, length: 1, extent: id, extentOffset: 0 }] : [] },
});
const write = { extents: [{ id: 5, extent }], blocks: [block(0, 5)] };

/** Formatted, with session 1 open and inode 9 made by its first batch. */
function machine() {
  const records = new Map();
  const state = {
    get: (key) => records.get(key),
    put: (key, value) => records.set(key, value),
    delete: (key) => records.delete(key),
  };
  const apply = (command) => applyCommand(state, Command.encode(command));
  const commit = (sequence, changes, holder = 1) => {
    const batch = Batch.encode({ ...Batch.decode(Buffer.alloc(0)), ...changes });
    return apply({ commit: { holder, sequence, batch, born: [] } }).refusal;
  };
  apply({ format: { time } });
  apply({ openSession: { holder: 1 } });
  commit(1, file);
  return { records, state, apply, commit, read: (key, codec) => codec.decode(records.get(key)) };
}

test('a repeated batch is acknowledged and applied once', (t) => {
  const { commit, read } = machine();
  t.deepEqual([commit(2, growth), commit(2, growth)], [undefined, undefined]);
  t.is(read(inodeKey(9), InodeRecord).allocatedBytes, 4096);
});

test('a batch out of sequence, or of a closed or unknown session, changes nothing', (t) => {
  const { records, apply, commit } = machine();
  t.is(commit(3, growth), 'out-of-sequence');
  apply({ closeSession: { holder: 1, configVersion: 4 } });
  const before = new Map(records);
  t.deepEqual([commit(2, growth), commit(1, growth, 2)], ['fenced', 'fenced']);
  t.deepEqual(records, before);
  t.is(InodeRecord.decode(records.get(inodeKey(9))).size, 0);
});

test('a second format and a marker change nothing', (t) => {
  const { records, apply } = machine();
  const before = new Map(records);
  apply({ format: { time } });
  t.is(apply({ marker: { id: 7 } }).marker, 7);
  t.deepEqual(records, before);
});

test('a newer format and an unknown command are refused', (t) => {
  const { records, state, commit, read } = machine();
  t.throws(() => applyCommand(state, Buffer.from([0x7a, 0])), { message: /upgrade/ });
  records.set(superblockKey, Superblock.encode({ ...read(superblockKey, Superblock), format: METADATA_FORMAT + 1 }));
  t.throws(() => commit(2, growth), { message: /upgrade Shoal/ });
});

test('an extent and its space go with its last reference', (t) => {
  const { records, commit, read } = machine();
  commit(2, write);
  commit(3, { blocks: [block(1, 5)] });
  commit(4, { blocks: [block(0)] });
  t.is(read(diskKey(1), DiskRecord).usedUnits, 1);
  commit(5, { blocks: [block(1)] });
  t.false(records.has(extentKey(5)) || records.has(bitmapKey(1, 0)));
  t.like(read(superblockKey, Superblock), { anomalies: 0 });
});

test('a correction of references allows for those added since', (t) => {
  const { records, apply, commit, read } = machine();
  commit(2, write);
  records.set(extentKey(5), ExtentRecord.encode({ ...extent, references: 4 }));
  commit(3, { blocks: [block(1, 5)] });
  apply({ correction: { anomalies: 0, references: { extent: 5, added: -3 } } });
  t.is(read(extentKey(5), ExtentRecord).references, 2);
});

test('a leaked unit is not freed if an extent has come to lie in it', (t) => {
  const { records, apply, commit } = machine();
  records.set(bitmapKey(1, 0), Buffer.alloc(512).fill(1, 1, 2));
  commit(2, write);
  t.is(apply({ correction: { anomalies: 0, bitmap: { used: noRuns, free: copy } } }).refusal, 'outdated');
  t.is(records.get(bitmapKey(1, 0))[1], 1);
});
