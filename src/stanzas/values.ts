/** The values of clauses and descriptor fields, each brought to its one spelling. */
import { resolve } from 'node:path';
import type { DiskUsage } from '../../cluster/membership/nsd-config.generated.js';
import { oneOf, quoted } from './mistakes.js';

const MAX_SERVERS = 8;
const MAX_GROUP = 2 ** 31 - 1;
const MAX_NAME_LENGTH = 255;
const SUFFIXES = 'KMGTP';
const USAGES = {
  dataAndMetadata: 'data-and-metadata',
  dataOnly: 'data-only',
  metadataOnly: 'metadata-only',
  descOnly: 'desc-only',
} as const;

export function readUsage(text: string): DiskUsage {
  return USAGES[oneOf('usage', text, Object.keys(USAGES) as (keyof typeof USAGES)[])];
}

export function readFailureGroup(text: string): string {
  if (/^-0*1$/.test(text)) return '-1';
  const parts = text.split(',').map((part) => (/^\d+$/.test(part.trim()) ? Number(part) : Infinity));
  if (parts.length <= 3 && parts.every((part) => part <= MAX_GROUP)) return parts.join(',');
  throw new Error(`failure group ${quoted(text)} is not -1, a number up to ${MAX_GROUP} or a vector such as 1,0,2`);
}

export function readServers(text: string): string[] {
  const servers = text.split(/[,\s]+/).filter((name) => name !== '');
  if (servers.length === 0 || servers.length > MAX_SERVERS) {
    throw new Error(`an NSD has 1 to ${MAX_SERVERS} servers, not ${servers.length}`);
  }
  const odd = servers.find((name) => !/^[\w.:%@[\]-]+$/.test(name));
  if (odd) throw new Error(`server ${quoted(odd)} is not the name of a node`);
  const repeated = servers.find((name, index) => servers.indexOf(name) < index);
  if (repeated) throw new Error(`server ${quoted(repeated)} is listed twice`);
  return servers;
}

/** `sdb` is `/dev/sdb`; only `./` and `../` mean the working directory. */
export function readDevice(text: string): string {
  if (/\p{Cf}/u.test(text)) throw new Error(`device ${quoted(text)} holds an invisible character`);
  return /^\.\.?\//.test(text) ? resolve(text) : resolve('/dev', text);
}

export function readName(what: string, text: string): string {
  if (/^\w[\w.-]*$/.test(text) && text.length <= MAX_NAME_LENGTH) return text;
  throw new Error(`${what} name ${quoted(text)} may have only up to ${MAX_NAME_LENGTH} letters, digits and _ . -`);
}

export function readPoolName(text: string): string {
  return text.toLowerCase() === 'system' ? 'system' : readName('pool', text);
}

/** `512K`, `1.5G`, `4GiB` or plain bytes. */
export function bytesOf(text: string): number | undefined {
  const [, digits, suffix] = /^(\d+(?:\.\d+)?)(?:([KMGTP])(?:i?B)?)?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(digits) * 1024 ** (suffix ? SUFFIXES.indexOf(suffix.toUpperCase()) + 1 : 0));
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export function readBlockSize(text: string): number {
  const bytes = bytesOf(text) ?? 0;
  if (bytes >= 16 << 10 && bytes <= 16 << 20 && Number.isInteger(Math.log2(bytes))) return bytes;
  throw new Error(`block size ${quoted(text)} is not a power of two from 16K to 16M`);
}

export function readCount(what: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`${what} ${quoted(text)} is not a number from ${least} to ${most}`);
}
