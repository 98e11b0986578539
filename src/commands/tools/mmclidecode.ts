import type { Command } from 'commander';
import { addExample } from '../arguments.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmclidecode %2Fgpfs%2Ffs0')
    .argument('<field>', 'text in which %XX stands for a byte')
    // A field may start with a dash.
    .allowUnknownOption()
    .action((field: string) => {
      const parts = `${field}\n`.split(/%([\da-f]{2})/i);
      process.stdout.write(Buffer.concat(parts.map((part, at) => Buffer.from(part, at % 2 === 1 ? 'hex' : 'utf8'))));
    });
}
