import { isIP } from 'node:net';
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr';

/** Whatever is not a plain IP address, such as one with a zone, is left for the system's resolver. */
export function toMultiaddr(host: string, port: number): Multiaddr {
  const version = host.includes('%') ? 0 : isIP(host);
  return multiaddr(`/${version === 0 ? 'dns' : `ip${version}`}/${host}/tcp/${port}`);
}

export function fromMultiaddr(address: Multiaddr): { host: string; port: number } {
  const [host, port] = address.getComponents();
  return { host: String(host?.value), port: Number(port?.value) };
}

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
