import type { Timestamp } from './records.generated.js';

export function timeFromMs(wallMs: number): Timestamp {
  const seconds = Math.floor(wallMs / 1000);
  return { seconds, nanos: Math.floor((wallMs - seconds * 1000) * 1e6) };
}

/** Negative if `a` is earlier, 0 if they are equal. */
export function compareTimes(a: Timestamp, b: Timestamp): number {
  return a.seconds - b.seconds || a.nanos - b.nanos;
}

export function nanosecondAfter({ seconds, nanos }: Timestamp): Timestamp {
  return nanos === 999_999_999 ? { seconds: seconds + 1, nanos: 0 } : { seconds, nanos: nanos + 1 };
}
