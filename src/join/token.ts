/**
 * A token's text is `shoal1` and then, as one number in base 36, a byte 1, a `Token` and its CRC-32. It has only
 * letters and digits, so a shell leaves it alone and a double click selects it.
 */
import { createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { Token } from './join.generated.js';

const FORMAT = 1;
const PREFIX = `shoal${FORMAT}`;
const MAX_CHARACTERS = 2000;
const CHECKSUM_BYTES = 4;
const FINGERPRINT_BYTES = 16;
/** What makes a PKCS #8 key of an Ed25519 seed. */
const SEED_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');

export function formatToken(token: Token): string {
  const body = Token.encode(token);
  const checksum = crc32(body).toString(16);
  return PREFIX + BigInt(`0x1${body.toString('hex')}${checksum.padStart(2 * CHECKSUM_BYTES, '0')}`).toString(36);
}

/** The error does not repeat the text, which is nearly a secret. */
export function parseToken(text: string): Token {
  const [, format, digits = ''] = /^shoal(\d)([\da-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  if (format && digits.length <= MAX_CHARACTERS) {
    const number = [...digits].reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n);
    const hex = number.toString(16);
    const bytes = Buffer.from(hex.slice(1), 'hex');
    const body = bytes.subarray(0, -CHECKSUM_BYTES);
    if (hex.startsWith('1') && body.length > 0 && crc32(body) === bytes.readUInt32BE(body.length)) {
      if (Number(format) === FORMAT) return Token.decode(body);
      throw new Error(`the token has format ${format}, but this release reads only format ${FORMAT}`);
    }
  }
  throw new Error('the token is mistyped or incomplete: copy all of it from `shoal init` or `shoal invite`');
}

export function fingerprintOf(id: string): Buffer {
  return createHash('sha256').update(id).digest().subarray(0, FINGERPRINT_BYTES);
}

export function signingKeyOf({ secret }: Pick<Token, 'secret'>): KeyObject {
  const seed = createHash('sha256').update(secret).digest();
  return createPrivateKey({ key: Buffer.concat([SEED_PREFIX, seed]), format: 'der', type: 'pkcs8' });
}

/** All that the cluster keeps of the token's secret. */
export function publicKeyOf(token: Pick<Token, 'secret'>): Buffer {
  return Buffer.from(createPublicKey(signingKeyOf(token)).export({ format: 'jwk' }).x as string, 'base64url');
}
