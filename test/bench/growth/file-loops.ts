/** The timed loops over many empty files, which are numbered from 0. Each returns files per second. */
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { perSecond, withFile } from '../measuring.js';

export interface Layout {
  readonly top: string;
  readonly perDirectory: number;
}

const pathOf = ({ top, perDirectory }: Layout, index: number): string =>
  join(top, `${Math.floor(index / perDirectory)}`, `file${index}`);

export function createFiles({ from, to, ...layout }: Layout & { from: number; to: number }): number {
  return perSecond(to - from, () => {
    for (let index = from; index < to; index++) {
      const path = pathOf(layout, index);
      if (index % layout.perDirectory === 0) fs.mkdirSync(dirname(path), { recursive: true });
      fs.closeSync(fs.openSync(path, 'wx'));
    }
    withFile(layout.top, 'r', fs.fsyncSync);
  });
}

/** Picks `calls` different files of the first `count` at random. */
export function statFiles({ count, calls, ...layout }: Layout & { count: number; calls: number }): number {
  const picked = new Set<number>();
  while (picked.size < Math.min(calls, count)) picked.add(Math.floor(Math.random() * count));
  return perSecond(picked.size, () => {
    for (const index of picked) fs.statSync(pathOf(layout, index));
  });
}

/** Reads the names in every directory. */
export function listFiles({ count, top }: Layout & { count: number }): number {
  return perSecond(count, () => {
    const listed = fs.readdirSync(top).reduce((sum, name) => sum + fs.readdirSync(join(top, name)).length, 0);
    if (listed !== count) throw new Error(`${listed} files were listed in ${top}, which has ${count}`);
  });
}
