// Writes the commands' help into docs/commands.md, below its marker. The text above the marker is kept.
// Usage: generate-docs.js BUILD_DIRECTORY [--check]
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const MARKER = '<!-- The rest is written by `npm run docs`, from the help of each command. -->';
const PAGE = new URL('../docs/commands.md', import.meta.url);
const [build, check] = process.argv.slice(2);
const { buildProgram, COMMAND_NAMES, GROUPS, helpOf } = await import(
  pathToFileURL(resolve(build, 'src/commands/program.js'))
);

const program = await buildProgram(COMMAND_NAMES);
const link = (name) => `[${name}](#${name.replaceAll('.', '')})`;
const blocksOf = (command) => [`\`\`\`text\n${helpOf(command).trim()}\n\`\`\``, ...command.commands.flatMap(blocksOf)];

const index = GROUPS.map(({ title, commands }) => `| ${title} | ${Object.keys(commands).map(link).join(', ')} |`);
const sections = GROUPS.flatMap(({ title, commands }) => [
  `## ${title}`,
  ...program.commands
    .filter((command) => Object.hasOwn(commands, command.name()))
    .flatMap((command) => [`### ${command.name()}`, ...blocksOf(command)]),
]);
const present = readFileSync(PAGE, 'utf8');
const preamble = present.split(MARKER)[0].trim();
const table = ['| Subject | Commands |', '|---|---|', ...index].join('\n');
const page = `${[preamble, MARKER, table, ...sections].join('\n\n')}\n`;

if (check !== '--check') writeFileSync(PAGE, page);
else if (page !== present) {
  console.error('docs/commands.md differs from the help of the commands: run `npm run docs`');
  process.exitCode = 1;
}
