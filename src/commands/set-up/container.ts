import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Address } from '../../daemon/admin-calls.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { checkContainer, runContainer } from '../../join/container.js';
import { addExample, parseAddress, parseDiskSize, parsePath } from '../arguments.js';

interface RunOptions {
  readonly address: Address;
  readonly storageNodes: Address[];
  readonly secretFile: string;
  readonly name?: string;
  readonly listenHost: string;
  readonly diskSize: number;
  readonly mountPoint: string;
  readonly wait: number;
}

const EXAMPLE = 'shoal container run --address node2 --storage-nodes node1,node2,node3 --secret-file /run/shoal/secret';

export function define(command: Command): void {
  addExample(command, EXAMPLE, 'shoal container check');
  const run = addExample(command.command('run'), EXAMPLE)
    .description('run a node in the foreground, found or join the cluster, and mount fs0')
    .action(async (options: RunOptions) => {
      const { address, name = address.host, diskSize, wait } = options;
      if (!/^\w[\w.-]{0,200}$/.test(name)) {
        throw new Error(`${JSON.stringify(name)} cannot name a node: give --name in letters, digits, '_', '.' and '-'`);
      }
      await runContainer({ ...options, name, diskBytes: diskSize, waitMs: wait * 1000 }, new AdminClient());
    });
  const options = [
    new Option('--address <host[:port]>', 'where the others reach this node')
      .argParser(parsePeer)
      .makeOptionMandatory(),
    new Option('--storage-nodes <addresses>', 'the nodes with a disk; the first founds the cluster')
      .argParser(parsePeers)
      .makeOptionMandatory(),
    new Option('--secret-file <path>', "the cluster's secret; the first storage node makes it if it is missing")
      .argParser(parsePath)
      .makeOptionMandatory(),
    new Option('--name <name>', "a new node's name (default: the host of its address)"),
    new Option('--listen-host <host>', 'where to accept peers').default('::', 'everywhere'),
    new Option('--disk-size <size>', 'size of a new sparse disk').argParser(parseDiskSize).default(4 * 2 ** 30, '4G'),
    new Option('--mount-point <directory>', 'where to mount fs0').argParser(parsePath).default('/mnt/fs0'),
    new Option('--wait <seconds>', 'how long each step waits for other nodes').argParser(parseSeconds).default(600),
  ];
  for (const option of options) run.addOption(option.env(`SHOAL_${option.name().toUpperCase().replaceAll('-', '_')}`));
  addExample(command.command('check'), 'shoal container check')
    .description('succeed only if this node is active in the cluster and its mount answers')
    .action(async () => console.log(`active, and ${await checkContainer(new AdminClient())} answers`));
}

function parsePeer(text: string): Address {
  const address = parseAddress(text.trim());
  if (address.port === 0) throw new InvalidArgumentError('The others cannot reach port 0.');
  return address;
}

function parsePeers(text: string): Address[] {
  const addresses = text.split(',').map(parsePeer);
  const distinct = new Set(addresses.map(({ host, port }) => `${host} ${port}`));
  if (distinct.size < addresses.length) throw new InvalidArgumentError('Name each node once.');
  return addresses;
}

function parseSeconds(text: string): number {
  if (!/^\d{1,6}$/.test(text)) throw new InvalidArgumentError('Give a whole number of seconds.');
  return Number(text);
}
