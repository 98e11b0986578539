/** The cluster's secret: one line in a file that only its owner can read, or in the environment. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { replaceFile } from '../daemon/durable-file.js';
import { HOME_FILES } from '../daemon/home.js';

/** A peer that poses as a member can try secrets against a guest's proof at leisure, so a password will not do. */
const MIN_SECRET_CHARACTERS = 32;

/** Rejects if there is no usable secret. A file is read each time, so it may come or change while a daemon runs. */
export type SecretSource = () => Promise<string>;

export function secretPath(home: string, named = process.env.SHOAL_SECRET_FILE): string {
  return named ? resolve(named) : join(home, HOME_FILES.secret);
}

/** A secret that was named has to be usable at once. */
export async function findSecret(home: string, named = process.env.SHOAL_SECRET_FILE): Promise<SecretSource> {
  const text = process.env.SHOAL_SECRET;
  // The daemon's children have no use for it.
  delete process.env.SHOAL_SECRET;
  const path = secretPath(home, named);
  const source: SecretSource = text && !named ? async () => checked(text, 'SHOAL_SECRET') : () => readSecret(path);
  if (named || text) await source();
  return source;
}

/** Leaves a file that exists as it is. */
export async function createSecret(path: string): Promise<void> {
  if (!existsSync(path)) await writeSecret(path, randomBytes(32).toString('hex'));
}

export async function writeSecret(path: string, text: string): Promise<void> {
  const secret = checked(text, 'the input');
  await mkdir(dirname(path), { recursive: true });
  await replaceFile(path, `${secret}\n`, 0o600);
}

export async function readSecret(path: string): Promise<string> {
  const [{ mode }, text] = await Promise.all([stat(path), readFile(path, 'utf8')]).catch((error) => {
    if (error.code !== 'ENOENT') throw new Error(`cannot read the secret in ${path}: ${error.code}`);
    throw new Error(`there is no secret in ${path}: \`shoal secret\` makes one, and \`shoal secret --set\` stores one`);
  });
  if (mode & 0o077) throw new Error(`the secret in ${path} is open to other users: run \`chmod 600\` on it`);
  return checked(text, path);
}

function checked(text: string, where: string): string {
  const secret = text.trim();
  if (secret.length >= MIN_SECRET_CHARACTERS) return secret;
  throw new Error(`the secret in ${where} is too short: it needs ${MIN_SECRET_CHARACTERS} random characters`);
}
