const INTERVAL_MS = 10_000;

/** Writes at most one line in ten seconds, and says how many it left out. */
export class ThrottledLog {
  private quietUntilMs = 0;
  private omitted = 0;

  constructor(private readonly write: (message: string) => void) {}

  log(message: string): void {
    const nowMs = performance.now();
    if (nowMs < this.quietUntilMs) {
      this.omitted++;
      return;
    }
    this.write(this.omitted > 0 ? `${message} (${this.omitted} more since the last such line)` : message);
    this.quietUntilMs = nowMs + INTERVAL_MS;
    this.omitted = 0;
  }
}
