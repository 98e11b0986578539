import { type Clock, sleep } from '../../../cluster/runtime/runtime.js';
import type { Entry, StoreReader } from '../../../cluster/storage/store.js';
import { type KeyRange, keyAfter } from '../../metadata/keys.js';

const PAGE_RECORDS = 256;

/** The records of a range, a page at a time, with a turn for the event loop, and so for leases, between pages. */
export async function* pagesOf(state: StoreReader, range: KeyRange, clock: Clock): AsyncGenerator<Entry[]> {
  for (let { from } = range; ; await sleep(clock, 0)) {
    const page = await state.scan(from, range.to, PAGE_RECORDS);
    yield page;
    if (page.length < PAGE_RECORDS) return;
    from = keyAfter((page.at(-1) as Entry)[0]);
  }
}
