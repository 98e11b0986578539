import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { nodeNamed } from '../../daemon/names.js';
import { addExample, printNote } from '../arguments.js';
import { parseReached } from './host-options.js';

export function define(command: Command): void {
  addExample(command, 'shoal set-address node1=192.0.2.21 node2=192.0.2.22 node3=node3.example.com:1192')
    .argument('<node=address...>', 'a name or number, and HOST, HOST:PORT or [IPV6]:PORT; the port stays unless given')
    .action(async (words: string[]) => {
      const admin = new AdminClient();
      const { config } = await admin.call('view', {});
      const addresses = words.map((word) => {
        const [, name, address] = /^([^=]+)=(.+)$/.exec(word) ?? [];
        if (!name || !address) throw new Error(`${word} is not NODE=ADDRESS`);
        const { id, port } = nodeNamed(config, name);
        return { node: id, port, ...parseReached(address) };
      });
      if (new Set(addresses.map(({ node }) => node)).size < addresses.length) throw new Error('name each node once');
      if ((await admin.call('setAddresses', { addresses })).committed) return;
      printNote(command, 'this node uses the addresses now, and records them as soon as it has quorum');
    });
}
