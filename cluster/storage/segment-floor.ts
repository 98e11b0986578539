import { rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const FILE_NAME = /^([0-9a-f]{12})\.reached$/;

/**
 * A sequence number that a segment store is known to have made durable, kept as the name of an empty file. The records
 * alone cannot tell a lost end of the log from writes that never happened. It may lag, so it is never synced.
 */
export class SegmentFloor {
  private constructor(
    private readonly directory: string,
    public sequence: number,
  ) {}

  static async among(directory: string, files: readonly string[]): Promise<SegmentFloor> {
    const names = files.filter((name) => FILE_NAME.test(name)).sort();
    const floor = new SegmentFloor(directory, Number.parseInt(names.pop() ?? '0', 16));
    // Some file systems keep both names of a rename that a power cut interrupted.
    for (const name of names) await rm(join(directory, name));
    return floor;
  }

  /** Calls must not overlap. */
  async raise(sequence: number): Promise<void> {
    if (sequence <= this.sequence) return;
    const pathOf = (number: number): string => join(this.directory, `${number.toString(16).padStart(12, '0')}.reached`);
    try {
      if (this.sequence === 0) await writeFile(pathOf(sequence), '', { mode: 0o600 });
      else await rename(pathOf(this.sequence), pathOf(sequence));
      this.sequence = sequence;
    } catch {
      // On a full disk, say. The floor stays lower, and the writes are durable all the same.
    }
  }
}
