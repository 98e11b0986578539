/** Restarts, crashes and full disks. */
import { constants } from 'node:fs';
import ava from 'ava';
import { Demo } from './demo.js';
import { Allocate, MIB } from './flags.js';
import { firstDifference, pattern } from './pattern.js';
import { eventually, outcome, shell, type User } from './user.js';

const test = ava.serial;
const DISK_MIB = 128;
const PROMPT_MS = 10_000;
const demo = new Demo(`${DISK_MIB}M`);

const VARIED_TREE = `mkdir -p d/e; seq 500000 > d/big; echo small > d/e/small; ln d/big link; ln -s d/e symlink
  mkfifo pipe; truncate -s 9M sparse; echo tail >> sparse; fallocate -l 2M reserved; fallocate -p -o 5000 -l 1M d/big
  setfattr -n user.k -v value d; setfacl -m d:u:7:rx d; chown 5:6 d/e/small; touch gone; rm gone; mv d/e d/moved`;

/** Writes until the disks are full, and returns how many bytes were accepted. */
async function fill(user: User, path: string): Promise<number> {
  const fd = await user.open(path, 'w');
  for (let index = 0, size = 0; ; index++) {
    const startedAt = performance.now();
    const write = user.write(fd, pattern(index, MIB));
    const result = await outcome(write);
    if (performance.now() - startedAt > PROMPT_MS) throw new Error(`a write took too long to end in ${result}`);
    if (result !== 'ok' && result !== 'ENOSPC') throw new Error(`a write failed with ${result}`);
    size += result === 'ok' ? await write : 0;
    if (size === (index + 1) * MIB) continue;
    await user.fsync(fd);
    await user.close(fd);
    return size;
  }
}

/** Whether the file holds just what `fill` wrote. */
async function isIntact(user: User, path: string, size: number): Promise<boolean> {
  const fd = await user.open(path, 'r');
  let intact = true;
  for (let index = 0; intact && index * MIB <= size; index++) {
    intact = (await user.read(fd, MIB)) === pattern(index, Math.min(MIB, size - index * MIB));
  }
  await user.close(fd);
  return intact;
}

test('a full disk refuses writes, keeps what it accepted, and can be emptied and filled by another node', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  const empty = await root.statfs(a);
  // With two copies, a file can be as large as half of the disks.
  const roomBytes = (3 * DISK_MIB * MIB) / 2;
  t.true(empty.totalBytes <= roomBytes && empty.freeBytes > 0.8 * roomBytes, JSON.stringify(empty));
  for (const [writer, other] of [
    [a, b],
    [c, a],
  ]) {
    const size = await fill(root, `${writer}/filler`);
    t.true(Math.abs(size - empty.freeBytes) < 0.05 * roomBytes, `${size} bytes fitted in ${empty.freeBytes}`);
    t.true((await root.statfs(`${other}`)).freeBytes < 0.05 * roomBytes);
    t.true(await isIntact(root, `${other}/filler`, size));
    t.deepEqual(await root.list(`${other}`), ['filler']);
    await root.unlink(`${other}/filler`);
    await eventually('the space is back', async () => (await root.statfs(b)).freeBytes >= empty.freeBytes - MIB);
  }
});

test('a reserved range can be written on a full disk', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  const { freeBytes } = await root.statfs(a);
  const reservedMib = 40;
  const reserver = await root.open(`${a}/reserved`, 'w');
  t.is(await outcome(root.allocate(reserver, Allocate.RESERVE, 0, 2 ** 40)), 'ENOSPC');
  await root.allocate(reserver, Allocate.RESERVE, 0, reservedMib * MIB);
  await root.close(reserver);
  t.true((await fill(root, `${b}/filler`)) <= freeBytes - (reservedMib - 1) * MIB);
  const fd = await root.open(`${c}/reserved`, 'r+');
  for (let index = 0; index < reservedMib; index++) t.is(await root.write(fd, pattern(index, MIB)), MIB);
  await root.fsync(fd);
  await root.close(fd);
  t.true(await isIntact(root, `${a}/reserved`, reservedMib * MIB));
  await shell('rm reserved filler', a);
  await eventually('the space is back', async () => (await root.statfs(b)).freeBytes >= freeBytes - MIB);
});

test('everything is there after a clean stop, synced or not', async (t) => {
  const { sides, root } = await demo.workplace(t);
  await Promise.all(sides.map((side, node) => shell(`mkdir ${node}; cd ${node}; ${VARIED_TREE}`, side)));
  const before = await Promise.all(sides.map((side, node) => root.readTree(`${side}/${node}`)));
  await root.put(`${sides[1]}/last`, pattern(1, 3 * MIB));
  await demo.down();
  await demo.up();
  for (const side of sides) {
    for (const [node, tree] of before.entries()) t.deepEqual(await root.readTree(`${side}/${node}`), tree);
    t.is(firstDifference(await root.get(`${side}/last`), pattern(1, 3 * MIB)), -1);
  }
});

test('everything synced is there after all daemons are killed', async (t) => {
  const { sides, root } = await demo.workplace(t);
  const [a, b, c] = sides;
  await shell(`mkdir tree; cd tree; ${VARIED_TREE}; find . -type f -o -type d | xargs sync`, a);
  const tree = await root.readTree(`${a}/tree`);
  const data = pattern(2, 5 * MIB + 1);
  const synced = await root.open(`${b}/synced`, 'w');
  const synchronous = await root.open(`${c}/synchronous`, constants.O_CREAT | constants.O_WRONLY | constants.O_SYNC);
  await root.write(synced, data);
  await root.fsync(synced);
  await root.write(synchronous, 'one record');
  await demo.kill();
  await demo.up();
  for (const side of sides) {
    t.deepEqual(await root.readTree(`${side}/tree`), tree);
    t.is(firstDifference(await root.get(`${side}/synced`), data), -1);
    t.is(await root.get(`${side}/synchronous`), 'one record');
  }
});

for (const signal of ['SIGTERM', 'SIGKILL']) {
  test(`a descriptor that outlives its daemon's ${signal} is served nothing stale`, async (t) => {
    const { sides, root } = await demo.workplace(t);
    const [a, b] = sides;
    await shell('printf old > f', a);
    const fd = await root.open(`${b}/f`, 'r');
    t.is(await root.read(fd, 3, 0), 'old');
    t.is(await root.read(fd, 3, 0), 'old');
    await demo.kill(['node2'], signal);
    const restarted = demo.up();
    await shell('printf new > f', a);
    t.is(await outcome(root.read(fd, 3, 0)), 'ENOTCONN');
    await restarted;
  });
}
