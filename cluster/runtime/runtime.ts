/**
 * Time, chance and logging, as arguments. Code between the file system interface and the wire uses these and never
 * `Date`, timers or `Math.random`, so that the simulator can run a whole cluster and replay it from a seed.
 */
export interface Runtime {
  readonly clock: Clock;
  /** Uniform in [0, 1). Not for secrets. */
  random(): number;
  readonly log: Logger;
}

export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Monotonic milliseconds from an arbitrary origin. It keeps counting while the process is paused. */
  now(): number;
  /** Milliseconds since 1970. It may jump, and nodes may disagree. */
  wallMs(): number;
  /** With a delay of 0, the callback runs once the I/O that is ready now has been handled. */
  after(delayMs: number, callback: () => void): Timer;
}

export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
