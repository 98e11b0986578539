import type { Command } from 'commander';
import { type Address, DEFAULT_PORT } from '../../daemon/admin-calls.js';
import { homeFromEnvironment } from '../../daemon/home.js';
import { addExample, parseAddress } from '../arguments.js';

export function define(command: Command): void {
  addExample(command, 'SHOAL_HOME=/var/lib/shoal shoal daemon --listen 192.0.2.11:1191')
    .option(
      '--listen <host:port>',
      `where to accept peers; remembered (at first 0.0.0.0:${DEFAULT_PORT})`,
      parseAddress,
    )
    .option('--print-log', 'copy the log to standard output')
    .action(async ({ listen, printLog = false }: { listen?: Address; printLog?: boolean }) => {
      const { runDaemon } = await import('../../daemon/daemon.js');
      await runDaemon({ home: homeFromEnvironment(), listen, printLog });
    });
}
