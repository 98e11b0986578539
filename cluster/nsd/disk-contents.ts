/** What a disk holds, judged by its first and last mebibyte, where every format in common use leaves a mark. */
import { asBuffer } from '../rpc/codec.js';
import { type Device, DIRECT_IO_BYTES } from './device.js';
import { DATA_START_BYTES } from './label.js';

const ZEROS = Buffer.alloc(DATA_START_BYTES);
const SIGNATURE_SPAN_BYTES = 68 << 10;

/** They put a name to what is found, the more specific first. The magics are in Latin-1. */
const SIGNATURES: readonly (readonly [name: string, magic: string, ...offsets: number[]])[] = [
  ['a LUKS volume', 'LUKS\xba\xbe', 0],
  ['an LVM physical volume', 'LABELONE', 0, 512, 1024, 1536],
  ['a member of a RAID array', '\xfc\x4e\x2b\xa9', 0, 4096],
  ['an XFS file system', 'XFSB', 0],
  ['a Btrfs file system', '_BHRfS_M', 65_600],
  ['an NTFS file system', 'NTFS    ', 3],
  ['an exFAT file system', 'EXFAT   ', 3],
  ['a FAT file system', 'FAT32   ', 82],
  ['a FAT file system', 'FAT1', 54],
  ['an ISO 9660 file system', 'CD001', 32_769],
  ['a Ceph OSD', 'bluestore block device', 0],
  ['swap space', 'SWAPSPACE2', 4086, 16_374, 65_526],
  ['an ext2, ext3 or ext4 file system', '\x53\xef', 1080],
  ['a GPT partition table', 'EFI PART', 512, 4096],
  ['a DOS partition table', '\x55\xaa', 510],
];

/** For up to a mebibyte. */
export function isBlank(bytes: Uint8Array): boolean {
  return ZEROS.subarray(0, bytes.length).equals(bytes);
}

/** The name of a known format at the start of the disk. A bad sector there is no evidence of one. */
export async function foreignSignature(device: Device): Promise<string | undefined> {
  const head = await device.read(0, SIGNATURE_SPAN_BYTES).then(asBuffer, () => ZEROS);
  const isAt = (magic: string, offset: number): boolean =>
    head.toString('latin1', offset, offset + magic.length) === magic;
  return SIGNATURES.find(([, magic, ...offsets]) => offsets.some((offset) => isAt(magic, offset)))?.[0];
}

/** `undefined` for a blank disk. */
export async function describeContents(device: Device): Promise<string | undefined> {
  for (const { offset, length } of endsOf(device)) {
    if (isBlank(await device.read(offset, length))) continue;
    return (await foreignSignature(device)) ?? `data of an unknown kind near its ${offset === 0 ? 'start' : 'end'}`;
  }
  return undefined;
}

/** Leaves a disk blank to `describeContents` and to other programs, and a sparse file sparse. */
export async function blankEnds(device: Device): Promise<void> {
  for (const { offset, length } of endsOf(device).reverse()) {
    const isClear = await device.read(offset, length).then(isBlank, () => false);
    if (!isClear) await device.write(offset, ZEROS);
  }
  await device.flush();
}

function endsOf({ sizeBytes }: Device): { offset: number; length: number }[] {
  const endBytes = sizeBytes - (sizeBytes % DIRECT_IO_BYTES);
  return [0, endBytes - ZEROS.length].map((offset) => ({ offset, length: ZEROS.length }));
}
