/** The first pass, over every key: it fills the tables and checks what a record shows by itself. */
import type { Codec } from '../../../cluster/rpc/codec.js';
import { roundToUnits } from '../../../cluster/space/space.js';
import { type Key, LAST_KEY } from '../../../cluster/storage/store.js';
import { isShort, usageKeysOf } from '../../metadata/accounts.js';
import { isKnownType } from '../../metadata/inode.js';
import { idOfKey, inoOfKey, kindOfKey } from '../../metadata/keys.js';
import { QuotaRecord } from '../../metadata/quota.generated.js';
import { ExtentRecord, InodeRecord, SessionRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { JobRecord } from '../jobs/jobs.generated.js';
import { quote } from './findings.js';
import type { Round } from './round.js';

export async function takeCensus(round: Round): Promise<void> {
  const { findings, inodes, extents } = round;
  const requireSound = <T>(key: Key, value: Uint8Array, codec: Codec<T>): void => {
    if (decodeIfSound(value, codec)) return;
    findings.add({ subject: key, text: `the ${kindOfKey(key)} record ${quote(key)} does not decode` });
  };
  // Entries, blocks, versions and totals are decoded by their own passes.
  for await (const page of round.pages({ from: '', to: LAST_KEY })) {
    for (const [key, value] of page) {
      const kind = kindOfKey(key);
      if (kind === 'inode') countInode(round, key, value);
      else if (kind === 'extent') countExtent(round, key, value);
      else if (kind === 'session') requireSound(key, value, SessionRecord);
      else if (kind === 'quota') requireSound(key, value, QuotaRecord);
      else if (kind === 'job') requireSound(key, value, JobRecord);
      else if (!kind) findings.add({ subject: key, text: `the key ${quote(key.slice(0, 64))} is of no known kind` });
    }
  }
  // A number that a snapshot may hold must not be given out again either.
  const lastHeld = (round.catalog.record.snapshots.at(-1)?.nextIno ?? 0) - 1;
  checkCounter(round, 'inode', Math.max(inodes.id.get(inodes.rows), lastHeld), round.superblock.nextIno);
  checkCounter(round, 'extent', extents.id.get(extents.rows), round.superblock.nextExtent);
}

export function countInode(round: Round, key: Key, value: Uint8Array): void {
  const ino = inoOfKey(key);
  const row = round.inodes.append(ino);
  const record = decodeIfSound(value, InodeRecord);
  round.counts.inodes++;
  if (!record || !isKnownType(record.mode)) {
    round.damaged.add('inode');
    const text = record ? `its mode ${record.mode.toString(8)} is of no known type` : 'its record does not decode';
    round.findings.add({ subject: key, ino, text });
    return;
  }
  round.inodes.setType(row, record.mode);
  round.inodes.fileset.set(row, record.fileset);
  for (const usageKey of usageKeysOf(record)) {
    const usage = round.usages.get(usageKey) ?? { bytes: 0, inodes: 0 };
    usage.bytes += record.allocatedBytes;
    usage.inodes++;
    round.usages.set(usageKey, usage);
  }
}

function countExtent(round: Round, key: Key, value: Uint8Array): void {
  const row = round.extents.append(idOfKey(key));
  const extent = decodeIfSound(value, ExtentRecord);
  round.counts.extents++;
  if (!extent) {
    round.damaged.add('extent');
    round.findings.add({ subject: key, extent: idOfKey(key), text: 'its record does not decode' });
    return;
  }
  round.extents.length.set(row, extent.length);
  round.counts.bytes += extent.length;
  round.totals.inlineBytes += roundToUnits(extent.inline.length);
  if (isShort(extent)) round.totals.shortExtents++;
}

function checkCounter(round: Round, kind: 'inode' | 'extent', highest: number, next: number): void {
  if (highest < next) return;
  round.findings.add({
    subject: `next ${kind}`,
    text: `${kind} ${highest} exists, but the next ${kind} number to be given out is ${next}`,
    fix: round.correction('records', { counter: { kind, atLeast: highest + 1 } }),
  });
}
