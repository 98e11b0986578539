/**
 * The applied state: the state machine's records, and a header that says up to which entry they go.
 *
 * Every write to a store is synced, so changes gather in an overlay and go out together with the header. After a crash,
 * the log supplies the rest. A snapshot is installed in place, with the header marking the records as worthless until
 * it is complete.
 */
import { Overlay } from '../storage/overlay.js';
import type { Entry, Key, Store, StoreReader, StoreSnapshot } from '../storage/store.js';
import { NO_MEMBERS } from './membership.js';
import { type LogEntry, StateHeader, type StatePosition, type StateRecord } from './raft.generated.js';
import type { StateMachine } from './replica.js';
import { encodeHeader, FIRST_RESERVED_KEY, HEADER_KEY } from './stored-header.js';

const RECORD_OVERHEAD_BYTES = 64;
const CLEAR_STEP_RECORDS = 512;
const NOTHING: StoreSnapshot = { get: () => undefined, scan: async () => [], close: async () => {} };

export const START: StatePosition = { index: 0, term: 0, membership: NO_MEMBERS };

export class StateStore implements StoreReader {
  position: StatePosition;
  durableIndex: number;
  /** Roughly the memory held by changes that no write has taken yet. */
  dirtyBytes = 0;
  private dirty = new Map<Key, Uint8Array | undefined>();
  /** The dirty changes and those of the write in flight. */
  private overlay: Overlay;
  private flushing: Promise<void> | undefined;
  /** What readers see in place of the store while a snapshot is installed, and how many of them hold it. */
  private outgoing: { readonly view: StoreSnapshot; holders: number } | undefined;

  /** No position means that an installation was cut short. */
  constructor(
    private readonly store: Store,
    position: StatePosition | undefined,
  ) {
    this.position = position ?? START;
    this.durableIndex = this.position.index;
    this.overlay = new Overlay(position ? store : NOTHING);
    if (!position) this.outgoing = { view: NOTHING, holders: 1 };
  }

  get isFlushing(): boolean {
    return this.flushing !== undefined;
  }

  get isDirty(): boolean {
    return this.dirtyBytes > 0 && !this.outgoing;
  }

  get(key: Key): Uint8Array | undefined {
    return readRecord(this.overlay, key);
  }

  scan(from: Key, to: Key, limit: number): Promise<Entry[]> {
    return scanRecords(this.overlay, from, to, limit);
  }

  snapshot(): StoreSnapshot & { readonly position: StatePosition } {
    const below = this.outgoing ?? { view: this.store.snapshot(), holders: 0 };
    const overlay = this.overlay.copyOnto(below.view);
    let closing: Promise<void> | undefined;
    below.holders++;
    return {
      position: this.position,
      get: (key) => readRecord(overlay, key),
      scan: (from, to, limit) => scanRecords(overlay, from, to, limit),
      close: () => {
        closing ??= --below.holders === 0 ? below.view.close() : Promise.resolve();
        return closing;
      },
    };
  }

  /** Applies the entry after `position`. If the machine throws, nothing has changed. */
  apply<Outcome>({ term, command, membership }: LogEntry, machine: StateMachine<Outcome>): Outcome | undefined {
    const changes = new Map<Key, Uint8Array | undefined>();
    const change = (key: Key, value?: Uint8Array): void => {
      if (key >= FIRST_RESERVED_KEY) throw new Error('the state machine changed a reserved key');
      changes.set(key, value);
    };
    const get = (key: Key): Uint8Array | undefined => (changes.has(key) ? changes.get(key) : this.get(key));
    const outcome = command && machine({ get, put: change, delete: (key) => change(key) }, command);
    let bytes = RECORD_OVERHEAD_BYTES;
    for (const [key, value] of changes) {
      this.overlay.set(key, value);
      this.dirty.set(key, value);
      bytes += RECORD_OVERHEAD_BYTES + key.length + (value?.length ?? 0);
    }
    // A value may be a view that keeps its whole command in memory.
    this.dirtyBytes += Math.max(bytes, command?.length ?? 0);
    this.position = { index: this.position.index + 1, term, membership: membership ?? this.position.membership };
    return outcome;
  }

  /** Joins the write in flight, or else starts one if there is anything to write. */
  flush(): Promise<void> {
    if (this.isDirty) this.flushing ??= this.writeDirty();
    return this.flushing ?? Promise.resolve();
  }

  /** Takes one bounded step towards an empty store, and returns the key to go on from, if any. */
  async clearFrom(from: Key): Promise<Key | undefined> {
    while (this.flushing) await this.flushing;
    if (!this.outgoing) {
      this.outgoing = { view: this.store.snapshot(), holders: 1 };
      this.overlay = this.overlay.copyOnto(this.outgoing.view);
    }
    const records = await this.store.scan(from, FIRST_RESERVED_KEY, CLEAR_STEP_RECORDS);
    const changes = new Map<Key, Uint8Array | undefined>(records.map(([key]) => [key, undefined]));
    await this.store.write(changes.set(HEADER_KEY, encodeHeader(StateHeader, {})));
    return records[CLEAR_STEP_RECORDS - 1]?.[0];
  }

  install(records: readonly StateRecord[]): Promise<void> {
    return this.store.write(new Map(records.map(({ key, value }) => [key, value])));
  }

  /** `switched` is called at the moment that readers begin to see the installed records. */
  async completeInstallation(position: StatePosition, switched: () => void): Promise<void> {
    await this.store.write(new Map([[HEADER_KEY, encodeHeader(StateHeader, { position })]]));
    const { outgoing } = this;
    this.outgoing = undefined;
    this.overlay = new Overlay(this.store);
    this.dirty = new Map();
    this.dirtyBytes = 0;
    this.position = position;
    this.durableIndex = position.index;
    switched();
    if (outgoing && --outgoing.holders === 0) await outgoing.view.close();
  }

  /** Writes all that has been applied, under another position. Only `close` may follow. */
  writeForced(position: StatePosition): Promise<void> {
    return this.store.write(this.dirty.set(HEADER_KEY, encodeHeader(StateHeader, { position, forced: true })));
  }

  close(): Promise<void> {
    return this.store.close();
  }

  private async writeDirty(): Promise<void> {
    const { dirty, position } = this;
    this.dirty = new Map();
    this.dirtyBytes = 0;
    // After a failure `flushing` stays set, so no later write can leave a gap.
    await this.store.write(dirty.set(HEADER_KEY, encodeHeader(StateHeader, { position })));
    this.overlay = new Overlay(this.store, this.dirty);
    this.durableIndex = position.index;
    this.flushing = undefined;
  }
}

function readRecord(reader: StoreReader, key: Key): Uint8Array | undefined {
  return key < FIRST_RESERVED_KEY ? reader.get(key) : undefined;
}

function scanRecords(reader: StoreReader, from: Key, to: Key, limit: number): Promise<Entry[]> {
  return reader.scan(from, to < FIRST_RESERVED_KEY ? to : FIRST_RESERVED_KEY, limit);
}
