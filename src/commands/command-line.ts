import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { messageOf } from '../../cluster/runtime/runtime.js';

interface CommandModule {
  /** Adds the arguments, the options and the action. */
  define(command: Command): void;
}

/** Only the command that runs is loaded. */
const COMMANDS: Record<string, readonly [summary: string, load: () => Promise<CommandModule>]> = {
  daemon: ['run a node in the foreground', () => import('./daemon.js')],
  demo: ['start or stop a cluster on this machine', () => import('./demo.js')],
  container: ['run a node that sets itself up, or check its health', () => import('./container.js')],
  status: ['show nodes, disks, space and health', () => import('./status.js')],
  mmgetstate: ['show the state of nodes', () => import('./mmgetstate.js')],
  mmlscluster: ['show the cluster and its nodes', () => import('./mmlscluster.js')],
  mmlsmgr: ['show the managers', () => import('./mmlsmgr.js')],
  mmlsdisk: ["show a file system's disks", () => import('./mmlsdisk.js')],
  mmdf: ["show a file system's free space", () => import('./mmdf.js')],
  mmfsck: ['check a file system, and repair it', () => import('./mmfsck.js')],
  mmchmgr: ['move a manager to another node', () => import('./mmchmgr.js')],
  mmexpelnode: ['expel nodes, or let them back in', () => import('./mmexpelnode.js')],
  mmshutdown: ['unmount, leave the cluster and wait for mmstartup', () => import('./mmshutdown.js')],
  mmstartup: ['start nodes and mount their file systems', () => import('./mmstartup.js')],
};

/** Whatever goes wrong becomes one line on stderr and exit status 1. */
export async function runCommandLine(words: readonly string[]): Promise<void> {
  const name = words[0] === 'help' ? words[1] : words[0];
  const program = new Command('shoal')
    .description('A clustered POSIX file system. Commands talk to the node whose state directory is $SHOAL_HOME.')
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .enablePositionalOptions()
    .addHelpText('after', '\nExample:\n  shoal demo up --dir demo && SHOAL_HOME=demo/node1 shoal status');
  const isKnown = name !== undefined && Object.hasOwn(COMMANDS, name);
  try {
    if (!isKnown) program.version(readVersion());
    for (const [candidate, [summary, load]] of Object.entries(COMMANDS)) {
      const command = program.command(candidate).description(summary);
      if (candidate === name) (await load()).define(command);
    }
    await program.parseAsync(words, { from: 'user' });
  } catch (error) {
    process.exitCode = error instanceof CommanderError ? error.exitCode : 1;
    if (error instanceof CommanderError && (error.exitCode === 0 || error.code === 'commander.help')) return;
    const message = messageOf(error).replace(/^error: /, '');
    process.stderr.write(`${isKnown ? `shoal ${name}` : 'shoal'}: ${message.replaceAll('\n', ' ')}\n`);
  }
}

function readVersion(): string {
  return JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')).version;
}
