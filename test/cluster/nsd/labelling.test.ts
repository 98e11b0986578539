import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { withDevice } from '../../../cluster/nsd/device.js';
import { blankEnds } from '../../../cluster/nsd/disk-contents.js';
import { DiskFinder } from '../../../cluster/nsd/disk-finder.js';
import { fileDevices } from '../../../cluster/nsd/file-device.js';
import { writeLabel } from '../../../cluster/nsd/label.js';
import { checkBlankDisk } from '../../../cluster/nsd/labelling.js';
import { listBlockDevices } from '../../../cluster/nsd/linux-disks.js';
import { hostDevices } from '../../../src/daemon/host-devices.js';
import { IMAGE_BYTES, patch, ScratchDisks, system } from './scratch-disks.js';

const LABEL = { clusterId: '42', volumeId: 'A1', name: 'disk' };
/** Its time-outs never come, however slow the machine. */
const CLOCK = { after: () => ({ cancel() {} }) };

function scratch(t) {
  const disks = new ScratchDisks();
  t.teardown(() => disks.remove());
  return disks;
}

const check = (path) => checkBlankDisk(fileDevices, path);
const label = (path) => withDevice(fileDevices, path, 'label', (device) => writeLabel(device, LABEL));

test('what a disk holds is named, and anything else at its ends counts too', async (t) => {
  const disks = scratch(t);
  const mark = (offset, text) => (path) => patch(path, offset, Buffer.from(text, 'latin1'));
  const contents = [
    [/an ext2, ext3 or ext4 file system/, (path) => system('mkfs.ext4', '-q', path)],
    [/swap space/, (path) => system('mkswap', path)],
    [/a DOS partition table/, mark(510, '\x55\xaa')],
    [/a GPT partition table/, mark(510, '\x55\xaaEFI PART')],
    [/a LUKS volume/, mark(0, 'LUKS\xba\xbe')],
    [/an LVM physical volume/, mark(512, 'LABELONE')],
    [/a RAID array/, mark(4096, '\xfc\x4e\x2b\xa9')],
    [/unknown kind near its start/, mark(900_000, 'x')],
    [/unknown kind near its end/, mark(IMAGE_BYTES - 8192, '\xfc\x4e\x2b\xa9')],
    [/already labelled as NSD disk of cluster 42/, label],
  ];
  for (const [message, fill] of contents) {
    const path = disks.image('disk');
    await fill(path);
    await t.throwsAsync(check(path), { message });
    await withDevice(fileDevices, path, 'label', blankEnds);
    t.like(await check(path), { sizeBytes: IMAGE_BYTES, blockDevice: false });
  }
});

test('a disk that is mounted, attached or served cannot be opened for labelling', async (t) => {
  const disks = scratch(t);
  const [image, plain] = [disks.image('image'), disks.image('plain')];
  const { identity } = await check(image);
  const loop = disks.attach(image);
  t.deepEqual(await check(loop), { sizeBytes: IMAGE_BYTES, blockDevice: true, identity });
  await t.throwsAsync(label(image), { message: `${image} is in use: it is attached to ${loop}` });
  for (const path of [loop, plain]) {
    await withDevice(fileDevices, path, 'serve', () => t.throwsAsync(label(path), { message: /is in use/ }));
  }
  system('mkfs.ext4', '-q', loop);
  mkdirSync(disks.path('mount'));
  system('mount', loop, disks.path('mount'));
  t.teardown(() => system('umount', disks.path('mount')));
  await t.throwsAsync(label(loop), { message: /is in use: .* mounted/ });
});

test("a shared device shows another host's writes, which a cached one would miss", async (t) => {
  const disks = scratch(t);
  const image = disks.image('image');
  // Each loop device has a cache of its own, as each host has.
  const [here, there] = [disks.attach(image), disks.attach(image)];
  const seenAfterWrite = (access, text) =>
    withDevice(fileDevices, here, access, async (reader) => {
      await reader.read(8193, 3);
      await withDevice(fileDevices, there, 'share', (writer) => writer.write(8192, Buffer.from(text)));
      return `${await reader.read(8193, 4)}`;
    });
  t.is(await seenAfterWrite('share', 'abcd'), 'bcd\0');
  t.is(await seenAfterWrite('serve', 'wxyz'), 'bcd\0');
});

test('an image file is found beside its old path, and elsewhere through the list', async (t) => {
  const disks = scratch(t);
  const find = () =>
    new DiskFinder(hostDevices(disks.directory), CLOCK, '42').find({
      volumeId: 'A1',
      path: 'a/old',
      blockDevice: false,
    });
  await label(disks.image('a/new'));
  symlinkSync('new', disks.path('a/other-name'));
  system('mkfifo', disks.path('a/pipe'));
  t.like(await find(), { path: disks.path('a/new') });
  writeFileSync(disks.path('nsddevices'), '# only this\nb\n');
  await t.throwsAsync(find(), { message: /old does not exist; no other device has the label/ });
  writeFileSync(disks.path('nsddevices'), 'b\n*\n');
  t.like(await find(), { path: disks.path('a/new') });
  renameSync(disks.path('a/new'), disks.image('b/far'));
  t.like(await find(), { path: disks.path('b/far') });
});

test('a block device is found under its new name', async (t) => {
  const disks = scratch(t);
  const [blank, moved] = ['blank', 'moved'].map((name) => disks.attach(disks.image(name)));
  await label(moved);
  t.true((await listBlockDevices()).includes(moved));
  writeFileSync(disks.path('nsddevices'), `${blank}\n${moved}\n`);
  const finder = new DiskFinder(hostDevices(disks.directory), CLOCK, '42');
  t.like(await finder.find({ volumeId: 'A1', path: blank, blockDevice: true }), { path: moved, blockDevice: true });
});
