/**
 * The log on disk.
 *
 *   index, in 14 hex digits    LogEntry
 *   HEADER_KEY                 LogHeader, part of every write
 */
import { type Key, type Store, StoreDamaged } from '../storage/store.js';
import { LogEntry, LogHeader, type StatePosition } from './raft.generated.js';
import { decodeStored, encodeHeader, HEADER_KEY } from './stored-header.js';

/** A member with no history cannot know that it never had one. */
export const BLANK_LOG: LogHeader = {
  term: 0,
  vote: 0,
  recovering: true,
  baseIndex: 0,
  baseTerm: 0,
  lastIndex: 0,
  voters: [],
};

/** An empty log that goes on from a forced state. */
export function forcedLogHeader({ index, term, membership: { voters } }: StatePosition): LogHeader {
  return { term, vote: 0, recovering: false, baseIndex: index, baseTerm: term, lastIndex: index, voters };
}

export const entryKey = (index: number): Key => index.toString(16).padStart(14, '0');

export class LogStore {
  constructor(
    private readonly store: Store,
    private readonly name: string,
    public header: LogHeader,
  ) {}

  read(index: number): LogEntry {
    const bytes = this.store.get(entryKey(index));
    if (!bytes) throw new StoreDamaged(`store ${this.name} has lost entry ${index}`);
    return decodeStored(LogEntry, bytes, `entry ${index} of store ${this.name}`);
  }

  /** `entries` end at the header's last index. Entries outside the header's range are deleted. */
  write(header: LogHeader, entries: readonly LogEntry[]): Promise<void> {
    const changes = new Map<Key, Uint8Array | undefined>();
    const drop = (after: number, through: number): void => {
      for (let index = after + 1; index <= through; index++) changes.set(entryKey(index), undefined);
    };
    drop(this.header.baseIndex, Math.min(this.header.lastIndex, header.baseIndex));
    drop(header.lastIndex, this.header.lastIndex);
    let index = header.lastIndex - entries.length;
    for (const entry of entries) changes.set(entryKey(++index), LogEntry.encode(entry));
    changes.set(HEADER_KEY, encodeHeader(LogHeader, header));
    this.header = header;
    return this.store.write(changes);
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
