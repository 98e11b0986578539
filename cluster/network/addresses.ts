import { isIPv6, SocketAddress } from 'node:net';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Every address of the host: IPv6 and IPv4, or IPv4 alone on a kernel without IPv6. */
export const ANY_HOST = '::';
export const ANY_IPV4_HOST = '0.0.0.0';

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isSameAddress(a: Address, b: Address): boolean {
  return a.port === b.port && plainHost(a.host) === plainHost(b.host);
}

export function isWildcard(host: string): boolean {
  return [ANY_HOST, ANY_IPV4_HOST].includes(plainHost(host));
}

/** Whether a peer could be dialled at it, judging by its form. */
export function isDialable({ host, port }: Address): boolean {
  return /^[\w.:%-]{1,255}$/.test(host) && !isWildcard(host) && Number.isInteger(port) && port > 0 && port <= 65_535;
}

/** One spelling for each IP address. A listener for both families sees IPv4 peers as `::ffff:192.0.2.1`. */
export function plainHost(host: string): string {
  if (!isIPv6(host) || host.includes('%')) return host;
  return new SocketAddress({ address: host, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}
