import { createCipheriv } from 'node:crypto';

/** Bytes that depend on the seed alone and never repeat, so that a misplaced range shows. */
export function pattern(seed: number, length: number): string {
  const key = Buffer.alloc(16);
  key.writeUInt32LE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length)).toString('latin1');
}

/** Where two long strings first differ, or -1. An assertion on the strings themselves would print them. */
export function firstDifference(a: string, b: string): number {
  if (a === b) return -1;
  let index = 0;
  while (a[index] === b[index]) index++;
  return index;
}
