/** What the commands' arguments and help have in common. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type Address, DEFAULT_PORT } from '../daemon/admin-calls.js';

const SUFFIXES = 'KMGT';
const MIN_DISK_BYTES = 16 << 20;

export function addExample(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}

/** Bytes, with an optional binary suffix: `512M`, `1.5G`, `4GiB`. */
export function parseSize(text: string): number {
  const [, digits, suffix] = /^(\d+(?:\.\d+)?)(?:([KMGT])(?:i?B)?)?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(digits) * 1024 ** (suffix ? SUFFIXES.indexOf(suffix.toUpperCase()) + 1 : 0));
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError('Give a size such as 512M or 4G.');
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
