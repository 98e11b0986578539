import { CommanderError } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { labelOf } from './arguments.js';
import { buildProgram, COMMAND_NAMES } from './program.js';
import { printable } from './text.js';

/** Whatever goes wrong becomes one line on stderr, and exit status 1 unless the error names another. */
export async function runCommandLine(words: readonly string[]): Promise<void> {
  const name = (words[0] === 'help' ? words[1] : words[0]) ?? '';
  try {
    await (await buildProgram([name])).parseAsync(words, { from: 'user' });
  } catch (error) {
    process.exitCode = error instanceof CommanderError ? error.exitCode : 1;
    if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) return;
    const message = messageOf(error).replace(/^error: /, '');
    process.stderr.write(
      `${COMMAND_NAMES.includes(name) ? labelOf(name) : 'shoal'}: ${printable(message.replaceAll('\n', ' '))}\n`,
    );
  }
}
