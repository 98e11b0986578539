import '../runtime/with-resolvers.js';
import { randomUUID } from 'node:crypto';
import { link, mkdir, open, readFile, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys';
import type { PrivateKey } from '@libp2p/interface';
import { peerIdFromPrivateKey } from '@libp2p/peer-id';
import { messageOf } from '../runtime/runtime.js';

export interface Identity {
  readonly peerId: string;
  readonly privateKey: PrivateKey;
}

/** Reads a node's key, in libp2p's encoding, and makes one if the file does not exist. */
export async function loadIdentity(file: string): Promise<Identity> {
  const bytes = await readFile(file).catch(async (error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw new Error(`cannot read the key file ${file}: ${error.message}`);
    await createKeyFile(file);
    return readFile(file);
  });
  try {
    const privateKey = privateKeyFromProtobuf(bytes);
    // The file holds both halves of the key, so a signature finds damage to either.
    if (!(await privateKey.publicKey.verify(bytes, await privateKey.sign(bytes)))) {
      throw new Error('its private and public halves do not match');
    }
    return { peerId: peerIdFromPrivateKey(privateKey).toString(), privateKey };
  } catch (error) {
    throw new Error(`the key file ${file} is damaged: ${messageOf(error)}`);
  }
}

async function createKeyFile(file: string): Promise<void> {
  const key = privateKeyToProtobuf(await generateKeyPair('Ed25519'));
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const draft = `${file}.${randomUUID()}`;
  const handle = await open(draft, 'wx', 0o600);
  try {
    await handle.writeFile(key);
    await handle.sync();
    // Unlike a rename, a link never replaces a key that another process has just made.
    await link(draft, file).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EEXIST') throw error;
    });
  } finally {
    await handle.close();
    await rm(draft);
  }
  const directory = await open(dirname(file), 'r');
  await directory.sync().finally(() => directory.close());
}
