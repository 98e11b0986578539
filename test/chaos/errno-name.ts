import { constants } from 'node:os';

const NAMES = new Map(Object.entries(constants.errno).map(([name, number]) => [-number, name]));

/** libuv has no name for some errnos, ESTALE and EDQUOT among them, so `code` alone does not tell. */
export function errnoName({ code, errno }: { code?: string; errno?: number }): string | undefined {
  return /^E[A-Z0-9]+$/.test(code ?? '') ? code : (NAMES.get(errno ?? 0) ?? code);
}
