import { fileURLToPath } from 'node:url';
import test from 'ava';
import type { Command } from 'commander';
import { buildProgram, COMMAND_NAMES, helpOf, packageFile } from '../../src/commands/program.js';
import { fails, outputOf, run, shoal } from './harness.js';

const familyOf = (command: Command): Command[] => [command, ...command.commands.flatMap(familyOf)];
const pathOf = (command: Command): string => (command.parent ? `${pathOf(command.parent)} ` : '') + command.name();
const examplesOf = (command: Command): string[] => helpOf(command).split('\nExample:\n')[1]?.split('\n') ?? [];
const ALL = familyOf(await buildProgram(COMMAND_NAMES));

/** The arguments of each call of `shoal` in a line of shell, up to a pipe, a redirection or a comment. */
function callsIn(line: string): string[][] {
  return [...line.matchAll(/(?<=^|[\s(])shoal ((?:"[^"]*"|'[^']*'|[^"'|&;<>#)])*)/g)].map(([, call]) =>
    [...call.matchAll(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g)].map(([word]) => word.replace(/(["'])(.*?)\1/g, '$2')),
  );
}

test('no two groups have a command of the same name', (t) => {
  t.deepEqual([...new Set(COMMAND_NAMES)], COMMAND_NAMES);
});

test('every command has help that describes its arguments and options, with an example of it', (t) => {
  const flaws = ALL.flatMap((command) => {
    const path = pathOf(command);
    const parts = [...command.registeredArguments, ...command.createHelp().visibleOptions(command)];
    const shown = examplesOf(command)
      .flatMap(callsIn)
      .some((words) => `shoal ${words.join(' ')} `.startsWith(`${path} `));
    return [
      ...(command.description() ? [] : [`${path} has no description`]),
      ...parts.filter(({ description }) => !description).map((part) => `${path}: ${part.name()} has no description`),
      ...(shown ? [] : [`${path} has no example`]),
    ];
  });
  t.deepEqual(flaws, []);
});

test("every example parses with its command's definition", async (t) => {
  const flaws = [];
  for (const words of ALL.flatMap(examplesOf).flatMap(callsIn)) {
    const program = await buildProgram(words.slice(0, 1));
    let reached = false;
    for (const command of familyOf(program)) {
      command.configureOutput({ writeOut: () => {}, writeErr: () => {} });
      if (command.commands.length === 0) command.action(() => (reached = true));
    }
    const error = await program.parseAsync(words, { from: 'user' }).catch((error) => error);
    if (!reached && error.code !== 'commander.helpDisplayed') flaws.push(`${words.join(' ')}: ${error.message}`);
  }
  t.deepEqual(flaws, []);
});

test('--help lists the commands in groups, and a misspelt command gets a suggestion', async (t) => {
  t.regex(await outputOf(shoal('', '--help')), /\nNodes:\n( {2}.*\n)*? {2}mmgetstate +\w/);
  t.is(await outputOf(shoal('', 'help', 'mmdf')), await outputOf(shoal('', 'mmdf', '--help')));
  await fails(t, shoal('', 'mmgetstat'), /Did you mean mmgetstate/);
});

test('defining a command loads no library but commander', async (t) => {
  const hooks = `const importers = new Map();
    export async function resolve(specifier, context, next) {
      const found = await next(specifier, context);
      if (!importers.has(found.url)) importers.set(found.url, context.parentURL);
      if (!/\\/node_modules\\/(?!commander\\/)/.test(found.url)) return found;
      const chain = [];
      for (let url = found.url; url && chain.length < 20; url = importers.get(url)) chain.push(url);
      throw new Error('too slow to load: ' + chain.join(' < '));
    }`;
  const load = (module: string, then = '') =>
    run([
      process.execPath,
      '-e',
      `require('node:module').register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
      import(${JSON.stringify(new URL(`../../src/${module}`, import.meta.url))})${then}`,
    ]);
  t.like(await load('commands/program.js', '.then((all) => all.buildProgram(all.COMMAND_NAMES))'), {
    status: 0,
    stderr: '',
  });
  t.regex((await load('daemon/daemon.js')).stderr, /too slow to load/);
});

test('docs/commands.md is what the help says', async (t) => {
  const [script, build] = ['scripts/generate-docs.js', 'build'].map((path) => fileURLToPath(packageFile(path)));
  t.like(await run([process.execPath, script, build, '--check']), { status: 0, stderr: '' });
});
