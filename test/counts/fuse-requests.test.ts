/**
 * The requests that system calls cost on a real mount.
 *
 * What the kernel caches lapses after 0.1 to 1 s, or under memory pressure, and that can only add requests. So each
 * sequence runs in several directories that share nothing, and its price is that of the cheapest run.
 */
import * as fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { AFTERLIFE_MS } from '../../fuse/mount.js';
import { Opcode } from '../../fuse/wire/protocol.js';
import { NEW_FILE, ROOT_INO, startDaemon } from '../fuse/harness.js';
import { add, type Budget, type Counts, checkBudget, total } from './budget.js';

const RUNS = 20;
const FILES = Array.from({ length: 20 }, (_, index) => `${index}`);
const TEXT = 'x'.repeat(3000);
const NAMES = new Map<number, string>(Object.entries(Opcode).map(([name, opcode]) => [opcode, name]));
/** The kernel sends these when it likes, and nobody waits for them. */
const UNCOUNTED: number[] = [Opcode.FORGET, Opcode.BATCH_FORGET];
/** Some kernels ask for `security.capability` before a file's first write, and for its attributes after CREATE. */
const NEW: Budget = { LOOKUP: 1, CREATE: [1, 1], GETATTR: 2, GETXATTR: 1, FLUSH: 1, RELEASE: 1 };
/** A read voids the access time, so the next `fstat` asks. */
const OPENED: Budget = { OPEN: 1, GETATTR: 1, FLUSH: 1, RELEASE: 1 };

/** Each step gets a directory with `FILES` in it. */
interface Sequence {
  /** Runs so long before the rest that its names and attributes have lapsed. */
  longBefore?(directory: string): unknown;
  before?(directory: string): unknown;
  counted(directory: string): unknown;
}

function price(title: string, budget: Budget, { longBefore, before, counted }: Sequence): void {
  test.serial(title, async (t) => {
    const { call, path, mountPoint } = await startDaemon(t);
    const directories = Array.from({ length: RUNS }, (_, run) => path(`${run}`));
    for (const run of directories.keys()) {
      const { ino } = await call('store', 'make', ROOT_INO, `${run}`, { ...NEW_FILE, mode: 0o40755 });
      const [first] = await Promise.all(FILES.map((name) => call('store', 'make', ino, name, NEW_FILE)));
      await call('store', 'overwrite', first.ino, 0, TEXT);
    }
    if (longBefore) {
      for (const directory of directories) longBefore(directory);
      await sleep(AFTERLIFE_MS);
    }
    await call('takeOpcodes');
    const runs: Counts[] = [];
    for (const directory of directories) {
      fs.statSync(directory);
      before?.(directory);
      // STATFS is never cached, and queues behind a RELEASE that `close` has not waited for.
      fs.statfsSync(mountPoint);
      counted(directory);
      fs.statfsSync(mountPoint);
      const opcodes = await call('takeOpcodes');
      t.is(opcodes.filter((opcode) => opcode === Opcode.STATFS).length, 2);
      runs.push(countBetweenMarks(opcodes));
    }
    checkBudget(t, runs.sort((a, b) => total(a) - total(b))[0], budget);
    t.deepEqual(await call('logged'), []);
  });
}

function countBetweenMarks(opcodes: number[]): Counts {
  const counts = {};
  for (const opcode of opcodes.slice(opcodes.indexOf(Opcode.STATFS) + 1, opcodes.lastIndexOf(Opcode.STATFS))) {
    if (!UNCOUNTED.includes(opcode)) add(counts, NAMES.get(opcode) ?? `opcode ${opcode}`);
  }
  return counts;
}

/** As `cat` does. */
function read(directory: string): void {
  const fd = fs.openSync(`${directory}/0`, 'r');
  const buffer = Buffer.alloc(fs.fstatSync(fd).size + 1);
  while (fs.readSync(fd, buffer) > 0);
  fs.closeSync(fd);
}

const stat = (directory: string) => fs.statSync(`${directory}/0`);

price(
  'create, write and close',
  { ...NEW, WRITE: [1, 1] },
  { counted: (directory) => fs.writeFileSync(`${directory}/new`, TEXT) },
);

// A request takes 256 pages, and a buffer that is not aligned touches one more.
price(
  'create, write 1 MiB and close',
  { ...NEW, WRITE: [1, 2] },
  { counted: (directory) => fs.writeFileSync(`${directory}/new`, Buffer.alloc(1 << 20)) },
);

price(
  'stat of a file, three times',
  { LOOKUP: [1, 1] },
  { counted: (directory) => [1, 2, 3].map(() => stat(directory)) },
);

price(
  'a missing name, looked up twice',
  { LOOKUP: [1, 1] },
  { counted: (directory) => [1, 2].map(() => fs.existsSync(`${directory}/missing`)) },
);

price('the first read of a file', { ...OPENED, LOOKUP: 1, READ: [1, 1] }, { counted: read });

price('the second read of a file', OPENED, { before: read, counted: read });

price(
  'the second read of a file whose attributes have lapsed',
  { ...OPENED, LOOKUP: 1 },
  { longBefore: read, counted: read },
);

price(
  'a listing of 20 files, and stat of each',
  { OPENDIR: 1, READDIRPLUS: [1, 2], RELEASEDIR: 1, GETATTR: 1 },
  { counted: (directory) => fs.readdirSync(directory).map((name) => fs.statSync(`${directory}/${name}`)) },
);

// Each unlink voids the directory's attributes, which the next one needs for its permission check.
price(
  'unlink of 20 listed files',
  { UNLINK: [20, 20], GETATTR: 21 },
  {
    before: (directory) => fs.readdirSync(directory),
    counted: (directory) => FILES.map((name) => fs.unlinkSync(`${directory}/${name}`)),
  },
);
