import type { StoreReader } from '../storage/store.js';
import type { SnapshotChunk, SnapshotStep, StateRecord } from './raft.generated.js';
import { FIRST_RESERVED_KEY } from './stored-header.js';

const SCAN_RECORDS = 256;
const RECORD_OVERHEAD_BYTES = 8;

export type ChunkContent = Pick<SnapshotChunk, 'sequence' | 'records' | 'last'>;

/** Streams a state, one chunk at a time. Resolves once the receiver has it, or turns out not to need it. */
export async function sendSnapshot(
  state: StoreReader,
  chunkBytes: number,
  send: (content: ChunkContent) => Promise<SnapshotStep>,
): Promise<void> {
  let step: SnapshotStep = 'repeat';
  while (step === 'repeat') step = await send({ sequence: 0, records: [], last: false });
  if (step === 'done') return;
  let sequence = 1;
  let records: StateRecord[] = [];
  let bytes = 0;
  for (let from: string | undefined = ''; from !== undefined; ) {
    const page = await state.scan(from, FIRST_RESERVED_KEY, SCAN_RECORDS);
    for (const [key, value] of page) {
      const recordBytes = RECORD_OVERHEAD_BYTES + key.length + value.length;
      if (records.length > 0 && bytes + recordBytes > chunkBytes) {
        await send({ sequence: sequence++, records, last: false });
        records = [];
        bytes = 0;
      }
      records.push({ key, value });
      bytes += recordBytes;
    }
    const lastKey: string | undefined = page[SCAN_RECORDS - 1]?.[0];
    from = lastKey === undefined ? undefined : `${lastKey}\0`;
  }
  await send({ sequence, records, last: true });
}
