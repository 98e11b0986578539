import '../cluster/runtime/with-resolvers.js';
import { runCommandLine } from './commands/command-line.js';

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') return;
  process.stderr.write(`shoal: cannot write the output: ${error.message}\n`);
  process.exit(1);
});
void runCommandLine(process.argv.slice(2));
