import test from 'ava';
import { appoint } from '../../../cluster/nsd/serving.js';
import { Capacity } from '../../../cluster/space/capacity.js';
import { SYSTEM_POOL } from '../../../cluster/space/pools.js';
import { UNIT_BYTES } from '../../../cluster/space/space.js';
import { SpaceManager } from '../../../cluster/space/space-manager.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler } from '../../sim/scheduler.js';
import { configOf, disksOf, MIB } from './layouts.js';

const SILVER = { ...SYSTEM_POOL, id: 65_537, name: 'silver' };
const FILE_SYSTEM = { id: 1, dataCopies: 2, strictness: 'whenpossible', pools: [SYSTEM_POOL, SILVER] };
const EMPTY = { usedUnits: () => 0, inlineBytes: () => 0, reservedBytes: () => 0 };
const toUnits = (mib = 0) => (mib * MIB) / UNIT_BYTES;

function capacityOf(disks, { strictness = 'whenpossible', usedMib = {}, doubtfulMib = {}, ledger = {} } = {}) {
  const committed = { ...EMPTY, usedUnits: (id) => toUnits(usedMib[id]), ...ledger };
  return new Capacity(configOf(disks), { ...FILE_SYSTEM, strictness }, committed, ({ id }) => toUnits(doubtfulMib[id]));
}

/** The most mebibytes that one request is granted. */
function roomOf(capacity, { copies = 2, pool = 0, replacing = false, leased = [] } = {}) {
  let mib = 0;
  while (capacity.grant({ placement: { pool, copies }, bytes: (mib + 1) * MIB }, replacing, leased) > 0) mib++;
  return mib;
}

const three = (changes = {}) => disksOf(['1', 200], ['2', 200], ['3', 200, changes]);

test('credit is the room for all copies, less a headroom of which an overwrite may use half', (t) => {
  const capacity = capacityOf(three());
  t.deepEqual(
    [1, 2, 3].map((copies) => roomOf(capacity, { copies })),
    [584, 284, 184],
  );
  t.is(roomOf(capacity, { replacing: true }), 292);
  t.deepEqual(capacity.usage(), { totalBytes: 284 * MIB, freeBytes: 284 * MIB });
});

test('what is used, inline, reserved, leased or in doubt is not promised again', (t) => {
  t.is(roomOf(capacityOf(three(), { usedMib: { 1: 200, 2: 150 } })), 34);
  t.is(roomOf(capacityOf(three(), { doubtfulMib: { 1: 20 } })), 274);
  const ledger = { inlineBytes: () => 4 * MIB, reservedBytes: ({ copies }) => (copies === 2 ? 10 * MIB : 0) };
  t.is(roomOf(capacityOf(three(), { ledger })), 270);
  const leased = [0, SILVER.id].map((pool) => ({ placement: { pool, copies: 3 }, bytes: 100 * MIB }));
  t.is(roomOf(capacityOf(three()), { copies: 1, leased }), 284);
});

test('each pool has its own room, and the file system has that of all', (t) => {
  const capacity = capacityOf(three({ pool: 'silver' }));
  t.deepEqual([roomOf(capacity), roomOf(capacity, { pool: SILVER.id })], [184, 184]);
  t.is(capacity.usage().totalBytes, 368 * MIB);
});

test('strictness decides what a full or missing failure group means', (t) => {
  const rooms = (disks, usedMib) =>
    ['no', 'whenpossible', 'always'].map((strictness) => roomOf(capacityOf(disks, { strictness, usedMib })));
  t.deepEqual(rooms(disksOf(['1', 200], ['2', 200]), { 1: 200 }), [92, 0, 0]);
  t.deepEqual(rooms(disksOf(['1', 200]), {}), [184, 184, 0]);
  const halfDown = disksOf(['1', 200], ['2', 200, { failed: true }]);
  t.is(roomOf(capacityOf(halfDown)), 184);
  t.throws(() => roomOf(capacityOf(halfDown, { strictness: 'always' })), { code: 'busy' });
});

test('a large disk that takes no data brings neither room nor headroom', (t) => {
  const withLarge = (status) => capacityOf(disksOf(['1', 200], ['1', 100_000, { status }]));
  for (const status of ['suspended', 'being-emptied', 'emptied']) t.is(roomOf(withLarge(status)), 184);
  t.is(withLarge('emptied').usage().totalBytes, 184 * MIB);
});

test('a disk whose former sole server has not let go counts as down, not as full', (t) => {
  const disks = disksOf(['1', 200], ['2', 200]);
  appoint(disks[1], 9, [9]);
  t.is(roomOf(capacityOf(disks)), 184);
  t.throws(() => roomOf(capacityOf([disks[1]])), { code: 'busy' });
});

function managerOf(bitmap) {
  const handlers = new Map();
  const config = configOf(disksOf(['1', 16]));
  const manager = new SpaceManager({
    link: { serve: ({ name }, handler) => handlers.set(name, handler) },
    runtime: new SimProcess(new Scheduler(), 'manager', 1).runtime,
    cluster: { config: () => config },
    nsds: { fence: async () => [] },
    ledger: { ...EMPTY, bitmap: () => bitmap, fenceVersion: () => 0 },
    fileSystem: () => FILE_SYSTEM,
  });
  const lease = async (units) =>
    (await handlers.get('space.lease')({ held: { credits: [], disks: [], abandoned: [] }, disk: 1, units }, 1)).runs;
  return { manager, lease };
}

test('the largest block finds room on a disk whose free units are all apart', async (t) => {
  t.is((await managerOf(new Uint8Array(512).fill(0x55)).lease(1024)).length, 1024);
});

test('abandoned runs are leased to nobody else, but do not keep a disk from being emptied', async (t) => {
  const { manager, lease } = managerOf(undefined);
  manager.declare(2, { credits: [], disks: [], abandoned: [{ disk: 1, runs: [{ start: 0, count: 100 }] }] });
  t.false(manager.isLeased(1));
  t.is((await lease(1))[0].start, 100);
  t.true(manager.isLeased(1));
});
