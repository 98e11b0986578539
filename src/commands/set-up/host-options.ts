/** What `init` and `join` share. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { formatAddress } from '../../../cluster/network/addresses.js';
import { type Address, DEFAULT_PORT } from '../../daemon/admin-calls.js';
import type { HostPlan, Outcome } from '../../join/short-way.js';
import { readFailureGroup } from '../../stanzas/values.js';
import { parseAddress, parseDiskSize, parsePath } from '../arguments.js';

export interface HostOptions {
  readonly disk?: string[];
  readonly diskSize?: number;
  readonly mount?: string;
  readonly name?: string;
  readonly listen?: Address;
  readonly address?: HostPlan['address'];
  readonly failureGroup?: string;
}

export function diskOption(): Option {
  return new Option('--disk <path>', 'an empty block device or image file; may be repeated').argParser(
    (text, earlier: string[] = []) => [...earlier, parsePath(text)],
  );
}

export function addHostOptions(command: Command): Command {
  return command
    .option('--disk-size <size>', 'make each disk that does not exist as a sparse image of this size', parseDiskSize)
    .option('--failure-group <group>', "of this host's disks (default: one of its own)", parseFailureGroup)
    .option('--name <name>', "this node's name (default: the host's)")
    .option('--listen <host[:port]>', `where to accept peers (default: everywhere, port ${DEFAULT_PORT})`, parseAddress)
    .option('--address <host[:port]>', "where the others reach this node (default: one of the host's)", parseReached);
}

export function planOf({ disk = [], diskSize, mount, name, listen, address, failureGroup }: HostOptions): HostPlan {
  if (disk.length === 0 && (diskSize ?? failureGroup) !== undefined) {
    throw new Error(`${diskSize === undefined ? '--failure-group' : '--disk-size'} needs --disk`);
  }
  return { disks: disk, diskBytes: diskSize, mountPoint: mount, name, listen, address, failureGroup };
}

/** With a port only if one is written. */
export function parseReached(text: string): NonNullable<HostPlan['address']> {
  const { host, port } = parseAddress(text);
  return /:\d+$/.test(text) ? { host, port } : { host };
}

export function printOutcome({ self, config, mountPoint }: Outcome, fileSystem: string): void {
  for (const { id, name, host, port } of config.nodes) {
    if (id === self) console.log(`${name} is node ${id} of cluster ${config.name}, at ${formatAddress(host, port)}.`);
  }
  if (mountPoint) console.log(`${fileSystem} is mounted on ${mountPoint}.`);
  const members = config.fileSystems.find(({ name }) => name === fileSystem)?.members.length;
  if (members === 1) console.log('Everything has one copy until a host in another failure group brings a disk.');
  if (members === 2) console.log('Two hosts hold the metadata, and both have to be up until a third host joins.');
}

function parseFailureGroup(text: string): string {
  try {
    return readFailureGroup(text);
  } catch {
    throw new InvalidArgumentError('Give a number, or a topology vector such as 1,0,2.');
  }
}
