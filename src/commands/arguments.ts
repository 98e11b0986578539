/** What the commands' arguments and help have in common. */
import { type Command, InvalidArgumentError } from 'commander';

const SUFFIXES = 'KMGT';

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

export function addMachineOption(command: Command): Command {
  return command.option('-Y', 'colon-separated output for scripts');
}
