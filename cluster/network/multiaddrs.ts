import { isIP } from 'node:net';
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr';
import type { Address } from './addresses.js';

/** Whatever is not a plain IP address, such as one with a zone, is left for the system's resolver. */
export function toMultiaddr(host: string, port: number): Multiaddr {
  const version = host.includes('%') ? 0 : isIP(host);
  return multiaddr(`/${version === 0 ? 'dns' : `ip${version}`}/${host}/tcp/${port}`);
}

export function fromMultiaddr(address: Multiaddr): Address {
  const [host, port] = address.getComponents();
  return { host: String(host?.value), port: Number(port?.value) };
}
