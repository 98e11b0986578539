import type { Runtime } from '../../cluster/runtime/runtime.js';

export function checkName(kind: string, name: string): void {
  if (!/^\w[\w.-]{0,254}$/.test(name)) {
    throw new Error(
      `${JSON.stringify(name)} is not a valid ${kind} name: use up to 255 letters, digits, '_', '.' and '-'`,
    );
  }
}

export function randomHex(runtime: Runtime, digits: number): string {
  return Array.from({ length: digits }, () =>
    Math.floor(runtime.random() * 16)
      .toString(16)
      .toUpperCase(),
  ).join('');
}
