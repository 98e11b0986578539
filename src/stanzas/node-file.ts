/** Node descriptors, `Host[@Port]:Designations:AdminName`, from a file or separated by commas. */
import { statSync } from 'node:fs';
import { isIPv4, isIPv6 } from 'node:net';
import { at, oneOf, quoted, refuseRepeats } from './mistakes.js';
import { linesOf, loadTextFile } from './text-file.js';
import { readCount } from './values.js';

export interface NodeDescriptor {
  /** `file:line`, or `node N` on a command line. */
  where: string;
  /** Without brackets. */
  host: string;
  port?: number;
  quorum: boolean;
  manager: boolean;
  adminName?: string;
}

const DESIGNATIONS = ['quorum', 'nonquorum', 'manager', 'client'] as const;
const ONLY_DESIGNATIONS = new RegExp(`^(-?(${DESIGNATIONS.join('|')}))+$`, 'i');
const HOST_NAME = /^\w[\w.-]{0,252}$/;

/** Returns at least one node, and none twice. */
export function readNodeDescriptors(fileOrList: string): NodeDescriptor[] {
  const items = namesFile(fileOrList)
    ? nodeLines(fileOrList)
    : splitList(fileOrList).map((text, index) => ({ where: `node ${index + 1}`, text }));
  if (items.length === 0) throw new Error('name at least one node');
  const nodes = items.map(({ where, text }) => ({ where, ...at(where, () => readDescriptor(text)) }));
  refuseRepeats(nodes, ({ host, port }) => `${host.toLowerCase()}${port ? `@${port}` : ''}`);
  return nodes;
}

/** No host has a slash in its name. A directory that is named after a host is no node file. */
export function namesFile(word: string): boolean {
  if (word.includes('/')) return true;
  try {
    return !statSync(word).isDirectory();
  } catch {
    return false;
  }
}

export function nodeLines(path: string): { where: string; text: string }[] {
  const items = [...linesOf(path, loadTextFile(path).text)].flatMap(({ where, content }) =>
    splitList(content).map((text) => ({ where, text })),
  );
  if (items.length === 0) throw new Error(`${path} names no node`);
  return items;
}

export function splitList(text: string): string[] {
  return text
    .split(/[,;\n]/)
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** The host and the port of a descriptor, as typed, and the fields that follow. */
export function splitDescriptor(text: string): { host: string; port: string | undefined; fields: string[] } {
  const [head = '', bracketed, plain = '', port] = /^(?:\[([^\]]*)\]|([^:@]*))(?:@([^:]*))?/.exec(text) ?? [];
  const [rest = '', ...fields] = text
    .slice(head.length)
    .split(':')
    .map((field) => field.trim());
  if (rest !== '' || (bracketed !== undefined && !isIPv6(bracketed))) {
    throw new Error(`${quoted(text)} does not start with an IPv6 address in brackets`);
  }
  return { host: bracketed ?? plain.trim(), port: port?.trim(), fields };
}

function readDescriptor(text: string): Omit<NodeDescriptor, 'where'> {
  // `db::` is an IPv6 address too, but more likely a host with no designations.
  const address = text.replace(/@.*|:[\w-]*(?:quorum|manager|client).*/i, '');
  if (isIPv6(address) && !/^\w+::$/.test(address)) throw new Error(`put the IPv6 address in brackets: [${address}]`);
  const { host, port, fields } = splitDescriptor(text);
  const [designations = '', adminName, licence, ...surplus] = fields;
  if (!isIPv6(host)) checkHost(host);
  // Either would pass for a host's name.
  if (ONLY_DESIGNATIONS.test(adminName ?? '') || ONLY_DESIGNATIONS.test(text)) {
    throw new Error('designations are joined by a dash and follow the first colon, as in HOST:quorum-manager');
  }
  if (/^\d+$/.test(designations)) throw new Error(`a port follows an @, as in @${designations}`);
  if (adminName) checkHost(adminName);
  if (licence) oneOf('licence', licence, ['server', 'client', 'fpo']);
  if (surplus.some((field) => field !== ''))
    throw new Error(`${quoted(text)} has more fields than Host:Roles:AdminName`);
  const roles = designations
    ? designations.split('-').map((word) => oneOf('designation', word.trim(), DESIGNATIONS))
    : [];
  const has = (role: (typeof roles)[number], opposite: (typeof roles)[number]): boolean => {
    if (roles.includes(role) && roles.includes(opposite)) throw new Error(`a node is either ${role} or ${opposite}`);
    return roles.includes(role);
  };
  return {
    host,
    ...(port !== undefined && { port: readCount('port', port, 1, 65_535) }),
    quorum: has('quorum', 'nonquorum'),
    manager: has('manager', 'client'),
    ...(adminName && { adminName }),
  };
}

function checkHost(host: string): void {
  if (/^[\d.]+$/.test(host) ? isIPv4(host) : HOST_NAME.test(host)) return;
  throw new Error(`${quoted(host)} is not a host name or an address; a descriptor is Host[@Port]:Roles:AdminName`);
}
