/** A revoke or a snapshot waits about this long for a streaming writer's data, whatever the disks' speed. */
const TARGET_MS = 200;
const MIN_BYTES = 4 << 20;
const FIRST_BYTES = 16 << 20;

/** How much data may be on its way to the disks: what they store in a short time, and so enough to keep them busy. */
export class WriteWindow {
  private bytes = FIRST_BYTES;
  private underWayBytes = 0;

  get isOpen(): boolean {
    return this.underWayBytes < this.bytes;
  }

  begin(length: number): void {
    this.underWayBytes += length;
  }

  end(length: number, tookMs: number): void {
    if (tookMs > TARGET_MS) this.bytes = Math.max(MIN_BYTES, this.bytes - length * (1 - TARGET_MS / tookMs));
    // Only a window that is in use has shown that it could be wider.
    else if (2 * this.underWayBytes > this.bytes) this.bytes += length * (1 - tookMs / TARGET_MS);
    this.underWayBytes -= length;
  }
}
