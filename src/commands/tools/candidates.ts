/** What a word on a command line could become, from the command's definition and the cluster's names. */
import { basename } from 'node:path';
import type { Command, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { buildProgram, COMMAND_NAMES } from '../program.js';

/** Someone is waiting at the keyboard. */
const VIEW_MS = 1000;
/** By what the definition calls the value. */
const NAMED_IN_CLUSTER = [
  [/^(device|fs|file-?system)s?$/i, 'fileSystems'],
  [/^nodes?$/i, 'nodes'],
  [/^(disk|nsd)(-?name)?s?$/i, 'nsds'],
] as const;

/** `line` starts with the program and ends with the word under the cursor, which may be empty. */
export async function candidatesFor(line: readonly string[]): Promise<string[]> {
  const called = basename(line[0] ?? '');
  const before = [...(COMMAND_NAMES.includes(called) ? [called] : []), ...line.slice(1, -1)];
  const typed = line.at(-1) ?? '';
  let command = await buildProgram(before.slice(0, 1));
  let awaiting: Option | undefined;
  const given: string[] = [];
  // Bash splits `--name=value` into three words.
  for (const word of before.filter((word) => word !== '=' && word !== 'help')) {
    const child = command.commands.find((child) => child.name() === word);
    if (awaiting) awaiting = undefined;
    else if (word.startsWith('-')) awaiting = optionAwaitingValue(command, word);
    else if (child) command = child;
    else given.push(word);
  }
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[given.length] ?? (last?.variadic ? last : undefined);
  if (awaiting) return valuesFor(/<([^>.]*)/.exec(awaiting.flags)?.[1], awaiting.argChoices, typed, given[0]);
  if (argument && !typed.startsWith('-')) return valuesFor(argument.name(), argument.argChoices, typed, given[0]);
  const help = command.createHelp();
  const words = typed.startsWith('-')
    ? help.visibleOptions(command).flatMap(({ short, long }) => [short ?? [], long ?? []].flat())
    : help.visibleCommands(command).map((child) => child.name());
  return words.filter((word) => word.startsWith(typed));
}

/** Of a bundle such as `-aN`, the last letter. */
function optionAwaitingValue({ options }: Command, word: string): Option | undefined {
  const flags = word.startsWith('--') ? [word] : [...word.slice(1)].map((letter) => `-${letter}`);
  const valued = flags.map((flag) =>
    options.find(({ short, long, required }) => required && [short, long].includes(flag)),
  );
  return valued.slice(0, -1).some(Boolean) ? undefined : valued.at(-1);
}

async function valuesFor(
  name = '',
  choices: readonly string[] | undefined,
  typed: string,
  device?: string,
): Promise<string[]> {
  const listed = typed.slice(0, typed.lastIndexOf(',') + 1);
  const values = choices ?? (/^\w+(\|\w+)+$/.test(name) ? name.split('|') : await namesInCluster(name, device));
  return values.map((value) => listed + value).filter((word) => word.startsWith(typed));
}

async function namesInCluster(valueName: string, device: string | undefined): Promise<string[]> {
  const [, listed] = /\b(fileset|snapshot)s?$/i.exec(valueName) ?? [];
  if (listed && device !== undefined) {
    const catalog = await new AdminClient().call('catalog', { fileSystem: device }, VIEW_MS).catch(() => undefined);
    const named =
      listed === 'snapshot' ? catalog?.snapshots : catalog?.filesets.filter(({ state }) => state === 'live');
    // The shell would put any other on the command line without quotes.
    return [...new Set(named?.map(({ name }) => name))].filter((name) => /^[\p{L}\p{N}_.@%+-]+$/u.test(name));
  }
  const [, kind] = NAMED_IN_CLUSTER.find(([pattern]) => pattern.test(valueName)) ?? [];
  if (!kind) return [];
  const view = await new AdminClient().call('view', {}, VIEW_MS).catch(() => undefined);
  return view?.config[kind].map(({ name }) => name) ?? [];
}
