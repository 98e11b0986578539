/** The price of the benchmark's workloads. They run on two nodes without disks, so that no call is a local one. */
import { constants } from 'node:fs';
import test from 'ava';
import { SimCluster } from '../sim/cluster.js';
import { Paths, patternBytes } from '../sim/paths.js';
import { type Budget, checkBudget } from './budget.js';
import { Meter } from './meter.js';
import { BYTES_PER_DIRECTORY, FILE_MS, readTree, removeTree, untar } from './workloads.js';

const MIB = 1 << 20;
const DIRECTORIES = 50;
const STREAM = patternBytes(1, 32 * MIB);
const ROUNDS = 100;
/** Per second, at work as at rest. */
const BACKGROUND: Budget = { renewals: [1, 8], heartbeats: [1, 38] };
/** A reader commits the access times. */
const ONE_COMMIT: Budget = { commit: 1, 'raft.entries': 2, 'log flushes': 3, 'state flushes': 3 };
/** For a node's first data on each of the three disks. */
const FIRST_RUNS: Budget = { 'space.lease': 4, 'nsd.fence': 3 };

/** The body prepares, and hands the work that is to be counted to `measure`. Both nodes have written before. */
function price(title: string, budget: Budget, body): void {
  test.serial(title, async (t) => {
    const cluster = await SimCluster.create({
      clients: 2,
      diskBytes: 4096 * MIB,
      blockBytes: MIB,
    });
    const [a, b] = cluster.hosts.slice(-2).map(({ fs }) => new Paths(fs));
    const meter = new Meter(cluster);
    const measure = async (work) => {
      const { messages, storage, background } = await meter.measure(work);
      checkBudget(t, { ...messages, ...storage, ...background }, { ...BACKGROUND, ...budget });
    };
    await cluster.run(async () => {
      await b.write('b', 'leases numbers and credit', { sync: true });
      await a.write('a', 'leases numbers and credit', { sync: true });
      await body({ t, cluster, a, b, measure });
    });
    t.deepEqual(cluster.errors(), []);
  });
}

/** Steps of the golden ratio spread evenly over the blocks. */
const scatteredOffset = (round: number): number => Math.floor(((round * 0.618034) % 1) * (STREAM.length / 4096)) * 4096;

price('an idle cluster', {}, ({ cluster, measure }) => measure(() => cluster.sleep(30_000)));

price(
  'unpacking 500 files in 50 directories',
  {
    ...FIRST_RUNS,
    commit: [1, 7],
    'raft.entries': 12,
    'log flushes': [2, 19],
    'state flushes': 9,
    'nsd.write': 100,
    'disk flushes': [2, 75],
    'KiB written': 4000,
  },
  ({ cluster, a, measure }) => measure(() => untar(cluster, a, 'tree', DIRECTORIES)),
);

price(
  'the first read of that tree on another node',
  {
    ...ONE_COMMIT,
    'token.acquire': 3,
    'token.prefetch': 16,
    'token.revoke': 4,
    'token.revoke-many': [1, 16],
    entries: 53,
    'nsd.read': 50,
    'KiB read': [1900, 2000],
  },
  async ({ t, cluster, a, b, measure }) => {
    await untar(cluster, a, 'tree', DIRECTORIES);
    await measure(async () => t.is(await readTree(cluster, b, 'tree'), DIRECTORIES * BYTES_PER_DIRECTORY));
  },
);

// The kernel, which is absent here, is what caches the files that are on disks.
price('the second read of that tree', { 'nsd.read': 50, 'KiB read': 2000 }, async ({ t, cluster, a, b, measure }) => {
  await untar(cluster, a, 'tree', DIRECTORIES);
  await readTree(cluster, b, 'tree');
  await measure(async () => t.is(await readTree(cluster, b, 'tree'), DIRECTORIES * BYTES_PER_DIRECTORY));
});

price(
  'removing that tree after another node has read it',
  {
    commit: [1, 2],
    'raft.entries': 10,
    'log flushes': [2, 15],
    'state flushes': 6,
    'token.acquire': 9,
    'token.prefetch': 7,
    'token.revoke': 9,
    'token.revoke-many': [1, 7],
    'token.release': 2,
    entries: 1,
  },
  async ({ t, cluster, a, b, measure }) => {
    await untar(cluster, a, 'tree', DIRECTORIES);
    await readTree(cluster, b, 'tree');
    await measure(() => removeTree(cluster, a, 'tree'));
    t.deepEqual(await b.list(''), ['a', 'b']);
  },
);

price(
  'writing 32 MiB, and fsync',
  {
    ...FIRST_RUNS,
    commit: [1, 3],
    'raft.entries': 5,
    'log flushes': [2, 8],
    'state flushes': 3,
    'nsd.write': 64,
    'disk flushes': [2, 34],
    'KiB written': [65_536, 65_536],
  },
  ({ a, measure }) => measure(() => a.write('big', STREAM, { sync: true })),
);

price(
  'the first read of 32 MiB on another node',
  {
    ...ONE_COMMIT,
    'token.acquire': 2,
    'token.revoke': 2,
    entries: 1,
    blocks: 1,
    'nsd.read': [1, 32],
    'KiB read': [32_768, 32_768],
  },
  async ({ t, a, b, measure }) => {
    await a.write('big', STREAM, { sync: true });
    await measure(async () => t.true((await b.read('big')).equals(STREAM)));
  },
);

price(
  '100 scattered direct reads of 4 KiB',
  { ...ONE_COMMIT, blocks: 1, 'nsd.read': [1, 100], 'KiB read': [400, 400] },
  async ({ t, a, b, measure }) => {
    await a.write('big', STREAM, { sync: true });
    const handle = await b.open('big', constants.O_RDONLY | constants.O_DIRECT);
    await measure(async () => {
      for (let round = 0; round < ROUNDS; round++) {
        const offset = scatteredOffset(round);
        t.true(
          Buffer.concat(await b.fs.read(handle, offset, 4096, true)).equals(STREAM.subarray(offset, offset + 4096)),
        );
      }
    });
  },
);

price(
  '100 scattered writes of 4 KiB, each with fsync',
  { commit: [100, 102], 'raft.entries': [100, 110], 'log flushes': [200, 215], 'state flushes': 6 },
  async ({ a, measure }) => {
    await a.write('big', STREAM, { sync: true });
    const handle = await a.open('big', constants.O_WRONLY);
    await measure(async () => {
      for (let round = 0; round < ROUNDS; round++) {
        await a.fs.write(handle, scatteredOffset(round), patternBytes(round, 4096), {});
        await a.fs.sync(handle);
      }
    });
  },
);

// How often the directory changes hands depends on chance, so these bounds are wider.
price(
  'two nodes create 500 files each in one directory',
  {
    commit: [2, 30],
    'raft.entries': 36,
    'log flushes': [2, 66],
    'state flushes': 9,
    'token.acquire': [1, 44],
    'token.revoke': 44,
    entries: 90,
  },
  async ({ t, cluster, a, b, measure }) => {
    await a.mkdir('shared');
    const create = async (node: Paths, prefix: string) => {
      for (let index = 0; index < 500; index++) {
        // The kernel's check of the permissions comes first, and a program sometimes waits for the CPU.
        await node.stat('shared');
        await cluster.sleep(index % 20 === 19 ? 1.5 : 0.05);
        await node.write(`shared/${prefix}${index}`, '');
        await cluster.sleep(FILE_MS);
      }
    };
    await measure(() => Promise.all([create(a, 'a'), create(b, 'b')]));
    t.is((await a.list('shared')).length, 1000);
  },
);

price(
  '100 hand-overs of a file that is locked, read and written',
  {
    commit: [99, 101],
    'raft.entries': 110,
    'log flushes': [198, 215],
    'state flushes': 6,
    'token.acquire': 103,
    'token.revoke': 103,
    'locks.claim': [1, 100],
    'locks.trim': 100,
    entries: 1,
  },
  async ({ t, a, b, measure }) => {
    const lock = { kind: 'flock', type: 'exclusive', owner: 1n, pid: 1, start: 0n, end: 2n ** 63n - 1n };
    const textOf = (round: number): string => `${round}`.padStart(8, '0');
    await b.write('baton', textOf(0));
    await measure(async () => {
      for (let round = 0; round < ROUNDS; round++) {
        const node = round % 2 === 0 ? a : b;
        const handle = await node.open('baton');
        await node.fs.setLock(handle, lock, new AbortController().signal);
        t.is(`${await node.pread(handle, 0, 8)}`, textOf(round));
        await node.fs.write(handle, 0, Buffer.from(textOf(round + 1)), {});
        await node.fs.flush(handle, lock.owner);
        node.fs.release(handle);
      }
    });
  },
);
