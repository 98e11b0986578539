/** What the commands' arguments and help have in common. */
import { resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Address, DEFAULT_PORT } from '../daemon/admin-calls.js';
import { bytesOf } from '../stanzas/values.js';
import { printable } from './text.js';

const MIN_DISK_BYTES = 16 << 20;

export function addExample(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}

/** What a command's messages start with: `shoal mmlsfs`, or `mmlsfs` if it was called by that name. */
export function labelOf(name: string): string {
  return process.env.SHOAL_COMMAND === name ? name : `shoal ${name}`;
}

/** For a flag that has no meaning here, and whatever else is worth saying but no failure. */
export function printNote(command: Command | string, text: string): void {
  process.stderr.write(
    `${labelOf(typeof command === 'string' ? command : command.name())}: note: ${printable(text)}\n`,
  );
}

/** Bytes, with an optional binary suffix: `512M`, `1.5G`, `4GiB`. */
export function parseSize(text: string): number {
  const bytes = bytesOf(text);
  if (bytes === undefined) throw new InvalidArgumentError('Give a size such as 512M or 4G.');
  return bytes;
}

/** For `-N a,b`, which may be repeated. */
export function parseNodeList(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').filter((name) => name !== '');
  if (names.length === 0) throw new InvalidArgumentError('Name at least one node.');
  return [...earlier, ...names];
}

export function addListingOptions(command: Command): Command {
  return command
    .option('-Y', 'colon-separated output for scripts')
    .addOption(new Option('--json', 'the fields of -Y, as JSON').conflicts('Y'));
}

export function parseAddress(text: string): Address {
  const [, bracketed, plain, port = DEFAULT_PORT] = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!host || Number(port) > 65_535) throw new InvalidArgumentError('Give HOST, HOST:PORT or [IPV6]:PORT.');
  return { host, port: Number(port) };
}

export function parseDiskSize(text: string): number {
  const bytes = parseSize(text);
  if (bytes < MIN_DISK_BYTES) throw new InvalidArgumentError(`A disk needs at least ${MIN_DISK_BYTES >> 20}M.`);
  return bytes;
}

/** Absolute, because the daemon has another working directory. */
export function parsePath(text: string): string {
  if (text === '') throw new InvalidArgumentError('Give a path.');
  return resolve(text);
}
