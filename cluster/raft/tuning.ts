export interface RaftTuning {
  /** The other times are counted in ticks, so time that a process spends paused does not count. */
  readonly tickMs: number;
  readonly heartbeatMs: number;
  readonly electionMinMs: number;
  readonly electionMaxMs: number;
  /** A leader steps down when callers have waited this long with no progress, as behind a hung disk. */
  readonly stallMs: number;
  /** One append carries this much at most, or a single larger entry. */
  readonly appendBytes: number;
  /** Per follower: sent and not acknowledged. */
  readonly inflightBytes: number;
  readonly inflightAppends: number;
  /** Past either of these, `propose` answers `busy`. */
  readonly pendingBytes: number;
  readonly pendingCommands: number;
  readonly logCacheBytes: number;
  /** The log keeps the smaller of these behind the durable state, for followers that lag. */
  readonly logTailBytes: number;
  readonly logTailEntries: number;
  /** Applied changes are written out after this long, or at this size. */
  readonly flushMs: number;
  readonly flushBytes: number;
  readonly snapshotChunkBytes: number;
  /**
   * Entries go at once only to the followers that a majority needs. The others get them, and all followers apply them,
   * once a tick. That saves work with many small commands; it costs a tick when a follower that was needed fails.
   */
  readonly thrifty: boolean;
}

export const DEFAULT_TUNING: RaftTuning = {
  tickMs: 100,
  heartbeatMs: 200,
  electionMinMs: 1500,
  electionMaxMs: 2200,
  stallMs: 20_000,
  appendBytes: 1 << 20,
  inflightBytes: 8 << 20,
  inflightAppends: 256,
  pendingBytes: 64 << 20,
  pendingCommands: 16_384,
  logCacheBytes: 8 << 20,
  logTailBytes: 64 << 20,
  logTailEntries: 20_000,
  flushMs: 500,
  flushBytes: 4 << 20,
  snapshotChunkBytes: 1 << 20,
  thrifty: false,
};

export const MAX_COMMAND_BYTES = 16 << 20;
