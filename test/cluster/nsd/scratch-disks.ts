import { execFileSync } from 'node:child_process';
import {
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

export const IMAGE_BYTES = 32 << 20;

export function system(program: string, ...words: string[]): string {
  return execFileSync(program, words, { encoding: 'utf8', timeout: 60_000, stdio: 'pipe' }).trim();
}

export function patch(path: string, offset: number, bytes: Uint8Array): void {
  const file = openSync(path, 'r+');
  writeSync(file, bytes, 0, bytes.length, offset);
  closeSync(file);
}

/** The mebibyte that holds the label. */
export function headOf(path: string): Buffer {
  const head = Buffer.alloc(1 << 20);
  const file = openSync(path, 'r');
  readSync(file, head, 0, head.length, 0);
  closeSync(file);
  return head;
}

/** Image files and loop devices in a directory of their own. */
export class ScratchDisks {
  readonly directory = mkdtempSync(join(tmpdir(), 'shoal-disks-'));
  private readonly loops = new Set<string>();

  path(name: string): string {
    return join(this.directory, name);
  }

  image(name: string, sizeBytes = IMAGE_BYTES): string {
    const path = this.path(name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, '');
    truncateSync(path, sizeBytes);
    return path;
  }

  attach(image: string): string {
    const loop = system('losetup', '--find', '--show', image);
    this.loops.add(loop);
    return loop;
  }

  detach(loop: string): void {
    if (this.loops.delete(loop)) system('losetup', '--detach', loop);
  }

  remove(): void {
    for (const loop of this.loops) this.detach(loop);
    rmSync(this.directory, { recursive: true });
  }
}
