import { mkdtemp, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { fileDevices } from '../../../cluster/nsd/file-device.js';

async function makeFile(t, sizeBytes: number): Promise<string> {
  const directory = await mkdtemp(join(tmpdir(), 'shoal-device-'));
  t.teardown(() => rm(directory, { recursive: true }));
  const path = join(directory, 'disk');
  await writeFile(path, Buffer.alloc(sizeBytes));
  return path;
}

test('a file is read and written in place, and never grows', async (t) => {
  const path = await makeFile(t, 8192);
  const device = await fileDevices.open(path, 'serve');
  t.is(device.sizeBytes, 8192);
  await device.write(8189, Buffer.from('..abc').subarray(2));
  await device.flush();
  t.deepEqual(await device.read(8188, 4), Buffer.from('\0abc'));
  await t.throwsAsync(device.write(8190, Buffer.from('xyz')), { message: /outside/ });
  await device.close();
  t.is((await readFile(path)).subarray(8189).toString(), 'abc');
});

test('a read at once gives the right bytes or none', async (t) => {
  const device = await fileDevices.open(await makeFile(t, 8192), 'serve');
  await device.write(4096, Buffer.from('abc'));
  // Not every file system can tell what is cached.
  t.deepEqual(device.readAtOnce(4095, 4) ?? (await device.read(4095, 4)), Buffer.from('\0abc'));
  t.is(device.readAtOnce(8190, 4), undefined);
  await device.close();
  t.is(device.readAtOnce(4095, 4), undefined);
});

test('a read that comes up short is an error', async (t) => {
  const path = await makeFile(t, 8192);
  const device = await fileDevices.open(path, 'serve');
  await truncate(path, 100);
  await t.throwsAsync(device.read(0, 4096), { message: /ends before byte 100/ });
  await device.close();
});

test('only what exists and can be a disk is opened', async (t) => {
  await t.throwsAsync(fileDevices.open(`${await makeFile(t, 0)}-missing`, 'serve'), { code: 'ENOENT' });
  await t.throwsAsync(fileDevices.open('/dev/null', 'serve'), { message: /neither/ });
});
