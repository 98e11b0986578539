import { type Command, InvalidArgumentError } from 'commander';
import { type Address, DEFAULT_PORT } from '../daemon/admin-calls.js';
import { homeFromEnvironment } from '../daemon/home.js';
import { addExample } from './arguments.js';

export function define(command: Command): void {
  addExample(command, 'SHOAL_HOME=/var/lib/shoal shoal daemon --listen 192.0.2.11:1191')
    .option(
      '--listen <host:port>',
      `where to accept peers; remembered (at first 0.0.0.0:${DEFAULT_PORT})`,
      parseAddress,
    )
    .option('--print-log', 'copy the log to standard output')
    .action(async ({ listen, printLog = false }: { listen?: Address; printLog?: boolean }) => {
      const { runDaemon } = await import('../daemon/daemon.js');
      await runDaemon({ home: homeFromEnvironment(), listen, printLog });
    });
}

function parseAddress(text: string): Address {
  const [, bracketed, plain, port = DEFAULT_PORT] = /^(?:\[([^\]]+)\]|([\w.-]+))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!host || Number(port) > 65_535) throw new InvalidArgumentError('Give HOST, HOST:PORT or [IPV6]:PORT.');
  return { host, port: Number(port) };
}
