/** Users and groups, as this host's name service knows them. */
import { spawnSync } from 'node:child_process';

export type AccountKind = 'user' | 'group';

const DATABASES = { user: 'passwd', group: 'group' } as const;
const KEYS_PER_CALL = 500;
const LOOK_UP_MS = 60_000;
const SOME_UNKNOWN = 2;

/** Unknown names are left out. */
export function idsOfAccounts(kind: AccountKind, names: readonly string[]): Map<string, number> {
  const ids = new Map(lookUp(kind, names));
  // A directory service may answer with another spelling than the one asked for.
  for (const name of names.filter((each) => !ids.has(each))) {
    const [found] = lookUp(kind, [name]);
    if (found) ids.set(name, found[1]);
  }
  return ids;
}

/** Numbers without a name are left out. */
export function namesOfAccounts(kind: AccountKind, ids: readonly number[]): Map<number, string> {
  return new Map(lookUp(kind, ids.map(String)).map(([name, id]) => [id, name]));
}

function lookUp(kind: AccountKind, keys: readonly string[]): [name: string, id: number][] {
  const found: [string, number][] = [];
  for (let at = 0; at < keys.length; at += KEYS_PER_CALL) {
    const words = [DATABASES[kind], '--', ...keys.slice(at, at + KEYS_PER_CALL)];
    const options = { encoding: 'utf8', timeout: LOOK_UP_MS, maxBuffer: 64 << 20 } as const;
    const { error, status, stdout } = spawnSync('getent', words, options);
    if (error || (status !== 0 && status !== SOME_UNKNOWN)) {
      throw new Error(`cannot look up ${kind}s with getent: ${error?.message ?? `its status was ${status}`}`);
    }
    for (const [, name = '', id] of stdout.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm)) found.push([name, Number(id)]);
  }
  return found;
}
