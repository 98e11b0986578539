import '../cluster/runtime/with-resolvers.js';
import { runCommandLine } from './commands/command-line.js';

// A reader such as `head` may leave early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});
void runCommandLine(process.argv.slice(2));
