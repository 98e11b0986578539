import { crc32 } from 'node:zlib';
import test from 'ava';
import { DATA_START_BYTES, readLabel, writeLabel } from '../../../cluster/nsd/label.js';
import { SimDevice } from '../../sim/device.js';
import { SimProcess } from '../../sim/process.js';
import { Scheduler, seededRandom } from '../../sim/scheduler.js';

const LABEL = { clusterId: '123', volumeId: '0123456789abcdef', name: 'disk1', era: 1 };

function start(sizeBytes = 2 * DATA_START_BYTES) {
  const scheduler = new Scheduler();
  const medium = new SimDevice(sizeBytes, seededRandom(1));
  return { medium, device: medium.open(new SimProcess(scheduler, 'node', 1)), run: (work) => scheduler.finish(work) };
}

test('a label survives a power cut and damage to either copy', async (t) => {
  const { medium, device, run } = start();
  t.is(await run(readLabel(device)), undefined);
  await run(writeLabel(device, LABEL));
  medium.powerCut();
  for (const copy of [0, 256 << 10]) {
    for (let offset = copy; offset < copy + 64; offset++) {
      medium.flipBit(offset);
      t.deepEqual(await run(readLabel(device)), LABEL);
      medium.flipBit(offset);
    }
  }
  medium.flipBit(30);
  medium.flipBit((256 << 10) + 30);
  t.is(await run(readLabel(device)), undefined);
});

test('a newer format and an unreadable disk are errors, not blank disks', async (t) => {
  const { medium, device, run } = start();
  await run(writeLabel(device, LABEL));
  const block = await run(device.read(0, 4096));
  block.writeUInt32BE(2, 12);
  block.writeUInt32BE(crc32(block.subarray(12)), 8);
  await run(device.write(0, block));
  await t.throwsAsync(run(readLabel(device)), { message: /format 2/ });
  medium.mode = 'failing';
  await t.throwsAsync(run(readLabel(device)), { message: /EIO/ });
});

test('a disk without room for data takes no label', async (t) => {
  const { device, run } = start(4096);
  await t.throwsAsync(run(writeLabel(device, LABEL)), { message: /too small/ });
  t.is(await run(readLabel(device)), undefined);
});
