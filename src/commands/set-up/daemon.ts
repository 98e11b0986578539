import type { Command } from 'commander';
import { type Address, DEFAULT_PORT } from '../../daemon/admin-calls.js';
import { homeFromEnvironment } from '../../daemon/home.js';
import { addExample, parseAddress, parsePath } from '../arguments.js';

interface Options {
  readonly listen?: Address;
  readonly secretFile?: string;
  readonly printLog?: boolean;
}

export function define(command: Command): void {
  addExample(command, 'shoal daemon --listen 192.0.2.11:1191 --secret-file /etc/shoal.secret')
    .option(
      '--listen <host[:port]>',
      `where to accept peers; remembered (at first everywhere, port ${DEFAULT_PORT})`,
      parseAddress,
    )
    .option(
      '--secret-file <path>',
      "the cluster's secret (default: $SHOAL_SECRET_FILE, else the text of $SHOAL_SECRET, else $SHOAL_HOME/secret)",
      parsePath,
    )
    .option('--print-log', 'copy the log to standard output')
    .action(async ({ listen, secretFile, printLog = false }: Options) => {
      const { runDaemon } = await import('../../daemon/daemon.js');
      await runDaemon({ home: homeFromEnvironment(), listen, secretFile, printLog });
    });
}
