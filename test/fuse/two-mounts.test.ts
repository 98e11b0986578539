import * as fs from 'node:fs';
import { appendFile, open, readFile, rename, stat, unlink, writeFile } from 'node:fs/promises';
import ava, { type ExecutionContext } from 'ava';
import { makeMountPoint, startDaemon } from './harness.js';

const test = ava.serial;

async function twoMounts(t: ExecutionContext): Promise<[string, string]> {
  const sides: [string, string] = [makeMountPoint(t), makeMountPoint(t)];
  await startDaemon(t, sides);
  return sides;
}

test('each side sees at once what the other did', async (t) => {
  const [a, b] = await twoMounts(t);
  fs.writeFileSync(`${a}/log`, '');
  const follower = fs.openSync(`${b}/log`, 'r');
  for (let round = 100; round < 300; round++) {
    t.false(fs.existsSync(`${b}/f`));
    fs.writeFileSync(`${a}/f`, `${round}`);
    t.is(fs.readFileSync(`${b}/f`, 'utf8'), `${round}`);
    fs.unlinkSync(`${a}/f`);
    fs.appendFileSync(`${a}/log`, `${round}`);
    t.is(fs.readFileSync(follower, 'utf8'), `${round}`);
  }
  fs.closeSync(follower);
});

test('a fight over the same names and pages makes progress and loses nothing', async (t) => {
  const [a, b] = await twoMounts(t);
  const rounds = 100;
  const mayBeGone = (error: NodeJS.ErrnoException): void => {
    if (error.code !== 'ENOENT') throw error;
  };
  await writeFile(`${a}/pages`, Buffer.alloc(65536));
  const fight = async (side: string, lane: number): Promise<void> => {
    const file = await open(`${side}/pages`, 'r+');
    for (let round = 1; round <= rounds; round++) {
      await file.write(Buffer.alloc(6000, round), 0, 6000, lane * 6000);
      const { buffer } = await file.read(Buffer.alloc(65536), 0, 65536, 0);
      t.is(buffer[lane * 6000], round);
      await appendFile(`${side}/log`, 'x');
      await writeFile(`${side}/new`, 'x');
      await rename(`${side}/new`, `${side}/current`).catch(mayBeGone);
      await stat(`${side}/current`).catch(mayBeGone);
      await unlink(`${side}/current`).catch(mayBeGone);
    }
    await file.close();
  };
  await Promise.all([a, b, a, b].map(fight));
  for (const side of [a, b]) {
    t.true((await readFile(`${side}/pages`)).subarray(0, 24_000).equals(Buffer.alloc(24_000, rounds)));
    t.is((await stat(`${side}/log`)).size, 4 * rounds);
  }
});
