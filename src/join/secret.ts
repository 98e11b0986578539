/** The cluster's secret: one line in a file that only its owner can read. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { replaceFile } from '../daemon/durable-file.js';

/** A peer that poses as a member can try secrets against a guest's proof at leisure, so a password will not do. */
const MIN_SECRET_CHARACTERS = 32;

/** Leaves a file that exists as it is. */
export async function createSecret(path: string): Promise<void> {
  if (existsSync(path)) return;
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await replaceFile(path, `${randomBytes(32).toString('hex')}\n`, 0o600);
}

export async function readSecret(path: string): Promise<string> {
  const [{ mode }, text] = await Promise.all([stat(path), readFile(path, 'utf8')]).catch((error) => {
    throw new Error(`cannot read the secret in ${path}: ${error.code}`);
  });
  if (mode & 0o077) throw new Error(`the secret in ${path} is open to other users: run \`chmod 600\` on it`);
  const secret = text.trim();
  if (secret.length < MIN_SECRET_CHARACTERS) {
    throw new Error(`the secret in ${path} is too short: it needs ${MIN_SECRET_CHARACTERS} random characters`);
  }
  return secret;
}
