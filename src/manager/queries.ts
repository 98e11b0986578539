/** Reads of the metadata for sessions. The caller's token keeps what it reads from changing meanwhile. */
import type { Entry, StoreReader } from '../../cluster/storage/store.js';
import { LAST_BLOCK } from '../../cluster/tokens/token.js';
import type { Ino } from '../../fuse/file-system.js';
import { isRegular } from '../metadata/inode.js';
import {
  blockKey,
  blockKeys,
  entryKey,
  entryKeys,
  extentKey,
  hashOfEntryKey,
  indexOfBlockKey,
  nameOfEntryKey,
} from '../metadata/keys.js';
import { extentsOf } from '../metadata/pieces.js';
import { BlockRecord, EntryRecord, ExtentRecord, type InodeRecord } from '../metadata/records.generated.js';
import { readRecord } from '../metadata/records.js';
import {
  type BlockQuery,
  type BlockRange,
  type Entries,
  type EntryQuery,
  InodeContents,
  type NamedEntry,
} from './protocol.generated.js';
import { MAX_LISTED_BLOCKS, MAX_LISTED_ENTRIES } from './protocol.js';

/** A reply stops at the block that takes it past this. */
const MAX_RANGE_BYTES = 512 << 10;
/** Up to this much of a one-block file's map travels with its token. */
const MAX_ATTACHED_BYTES = 32 << 10;

/** Returns the bytes added. */
function addBlock(state: StoreReader, range: BlockRange, ino: Ino, index: number, bytes: Uint8Array): number {
  const block = BlockRecord.decode(bytes);
  let added = bytes.length;
  range.blocks.push({ ino, index, block });
  for (const id of extentsOf(block.pieces)) {
    const extent = state.get(extentKey(id));
    if (extent) range.extents.push({ id, extent: ExtentRecord.decode(extent) });
    added += extent?.length ?? 0;
  }
  return added;
}

export function contentsOf(state: StoreReader, ino: Ino, record: InodeRecord, blockBytes: number): Uint8Array {
  let blocks: BlockRange | undefined;
  if (isRegular(record.mode) && record.size <= blockBytes) {
    const first = state.get(blockKey(ino, 0));
    blocks = { start: 0, end: 1, blocks: [], extents: [] };
    if (first && addBlock(state, blocks, ino, 0, first) > MAX_ATTACHED_BYTES) blocks = undefined;
  }
  return InodeContents.encode({ record, blocks });
}

export async function queryBlocks(state: StoreReader, query: BlockQuery): Promise<BlockRange> {
  const { ino, start } = query;
  const limit = Math.min(query.limit, MAX_LISTED_BLOCKS);
  const { from, to } = blockKeys(ino, start);
  const found = await state.scan(from, to, limit + 1);
  const beyond = found[limit];
  return blockRangeOf(state, ino, start, found.slice(0, limit), beyond ? indexOfBlockKey(beyond[0]) : LAST_BLOCK);
}

/** `found` are all the blocks from `start` up to `end`. The range may end sooner. */
export function blockRangeOf(state: StoreReader, ino: Ino, start: number, found: Entry[], end: number): BlockRange {
  const range: BlockRange = { start, end, blocks: [], extents: [] };
  let bytes = 0;
  for (const [key, value] of found) {
    if (bytes > MAX_RANGE_BYTES) return { ...range, end: indexOfBlockKey(key) };
    bytes += addBlock(state, range, ino, indexOfBlockKey(key), value);
  }
  return range;
}

export async function queryEntries(state: StoreReader, { directory, name, hash, limit }: EntryQuery): Promise<Entries> {
  if (name !== undefined) {
    const entry = readRecord(state, entryKey(directory, hash, name), EntryRecord);
    return { entries: entry ? [{ name, entry }] : [] };
  }
  const { from, to } = entryKeys(directory, hash);
  const count = Math.min(limit, MAX_LISTED_ENTRIES);
  const found = await state.scan(from, to, count);
  const last = found[count - 1];
  return { entries: found.map(namedEntryOf), until: last && hashOfEntryKey(last[0]) };
}

export function namedEntryOf([key, value]: Entry): NamedEntry {
  return { name: nameOfEntryKey(key), entry: EntryRecord.decode(value) };
}
