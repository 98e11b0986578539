/** The changes that `mmchnode` takes, on its command line and on each line of a file. */
import { isIPv6 } from 'node:net';
import { Command, Option } from 'commander';
import type { NodeChange } from '../../roster/change-nodes.js';
import { readName } from '../../stanzas/values.js';
import { parseReached } from '../set-up/host-options.js';

/** GPFS's other designations. Giving one is an error, since nothing would serve it; taking one away changes nothing. */
const ABSENT_ROLES: Readonly<Record<string, string>> = {
  gateway: 'nogateway',
  perfmon: 'noperfmon',
  'snmp-agent': 'nosnmp-agent',
  'ces-enable': 'ces-disable',
  'cnfs-enable': 'cnfs-disable',
};

export type Attributes = Omit<NodeChange, 'id'>;

export interface AttributeOptions {
  readonly quorum?: boolean;
  readonly nonquorum?: boolean;
  readonly manager?: boolean;
  readonly client?: boolean;
  readonly nomanager?: boolean;
  readonly daemonInterface?: Pick<Attributes, 'host' | 'port'>;
  readonly adminInterface?: string;
}

export function addAttributeOptions(command: Command): Command {
  command
    .option('--quorum', 'give the nodes a vote in the cluster')
    .addOption(new Option('--nonquorum', 'take their vote away').conflicts('quorum'))
    .option('--manager', 'prefer them as managers of the file systems whose metadata they hold')
    .addOption(new Option('--client', 'move those managers to manager nodes, where possible').conflicts('manager'))
    .addOption(new Option('--nomanager', 'the same as --client').conflicts('manager'))
    .option('--daemon-interface <host[:port]>', 'the address at which the others reach one node', parseInterface)
    .option('--admin-interface <name>', 'a second name for one node in commands; DEFAULT drops it');
  for (const role of Object.entries(ABSENT_ROLES).flat()) command.addOption(new Option(`--${role}`).hideHelp());
  return command;
}

/** What a command with those options has parsed. */
export function attributesOf(command: Command): { attributes: Attributes; notes: string[] } {
  const { quorum, nonquorum, manager, client, nomanager, daemonInterface, adminInterface } =
    command.opts<AttributeOptions>();
  const isGiven = (flag: string): boolean => command.getOptionValue(new Option(`--${flag}`).attributeName());
  const absent = Object.keys(ABSENT_ROLES).find(isGiven);
  if (absent) throw new Error(`--${absent} is not supported: Shoal has no such service`);
  const notes = Object.values(ABSENT_ROLES)
    .filter(isGiven)
    .map((flag) => `--${flag} has no effect: no node has that role`);
  const attributes: Attributes = {
    ...((quorum || nonquorum) && { quorum: !nonquorum }),
    ...((manager || client || nomanager) && { manager: manager === true }),
    ...daemonInterface,
    ...(adminInterface !== undefined && {
      adminName: /^default$/i.test(adminInterface) ? '' : readName('admin', adminInterface),
    }),
  };
  return { attributes, notes };
}

export function parseAttributes(words: readonly string[]): ReturnType<typeof attributesOf> {
  const parser = addAttributeOptions(new Command().helpOption(false)).configureOutput({ outputError: () => {} });
  parser.exitOverride(({ message }) => {
    throw new Error(message.replace(/^error: /, '').replaceAll('\n', ' '));
  });
  return attributesOf(parser.parse(words, { from: 'user' }));
}

/** Without a port, the node keeps the one that it has. */
function parseInterface(text: string): Pick<Attributes, 'host' | 'port'> {
  return isIPv6(text) ? { host: text } : parseReached(text);
}
