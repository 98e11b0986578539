/** What the kernel knows of this host's addresses. Nothing here sends a packet. */
import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { type Address, ANY_IPV4_HOST, isWildcard, plainHost } from '../../cluster/network/addresses.js';

/** Whether a daemon that listens on `listenHost` is reached at the IP address. A link that is down keeps its addresses. */
export async function isServedAt(listenHost: string, host: string): Promise<boolean> {
  if (!isIP(host) || (listenHost === ANY_IPV4_HOST && isIPv6(host))) return false;
  if (isIP(listenHost) && !isWildcard(listenHost)) return plainHost(listenHost) === plainHost(host);
  return (await localEndOf(host, (socket) => once(socket.bind(0, host), 'listening'))) !== undefined;
}

/** Where the first of the peers to which there is a route would reach a daemon that listens on `listenHost`. */
export async function hostSeenBy(listenHost: string, peers: readonly Address[]): Promise<string | undefined> {
  if (!isWildcard(listenHost)) return listenHost;
  const family = listenHost === ANY_IPV4_HOST ? 4 : 0;
  for (const { host, port } of peers) {
    for (const { address } of await lookup(host, { all: true, family }).catch(() => [])) {
      const source = await localEndOf(address, (socket) => {
        socket.connect(port, address);
        return once(socket, 'connect');
      });
      if (source && (await isServedAt(listenHost, source))) return source;
    }
  }
  return undefined;
}

/** The addresses at which other hosts may reach this one: those of the default route's interface, and the rest. */
export async function outwardHosts(listenHost: string): Promise<{ routed: string[]; others: string[] }> {
  if (!isWildcard(listenHost)) return { routed: [listenHost], others: [] };
  const gateways = await defaultInterfaces();
  const usable = Object.entries(networkInterfaces())
    .flatMap(([name, entries = []]) => entries.map((entry) => ({ ...entry, routed: gateways.includes(name) })))
    .filter(({ internal, address }) => !internal && !/^(fe80:|169\.254\.)/.test(address))
    .filter(({ family }) => family === 'IPv4' || listenHost !== ANY_IPV4_HOST)
    .sort((a, b) => a.family.localeCompare(b.family));
  const where = (wanted: boolean): string[] =>
    usable.filter(({ routed }) => routed === wanted).map(({ address }) => address);
  return { routed: where(true), others: where(false) };
}

async function defaultInterfaces(): Promise<string[]> {
  const read = (name: string): Promise<string> => readFile(`/proc/net/${name}`, 'utf8').catch(() => '');
  const ipv4 = (await read('route')).matchAll(/^(\S+)\t0{8}\t(?:\S+\t){5}0{8}\t/gm);
  const ipv6 = (await read('ipv6_route')).matchAll(/^0{32} 00 .* (\S+)$/gm);
  return [...ipv4, ...ipv6].map(([, name = '']) => name);
}

async function localEndOf(host: string, prepare: (socket: Socket) => Promise<unknown>): Promise<string | undefined> {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  try {
    await prepare(socket);
    return plainHost(socket.address().address);
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}
