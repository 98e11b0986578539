import { writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import { causeOf } from '../../stanzas/text-file.js';
import { addExample } from '../arguments.js';
import { FILE_HELP, kindOption, openAcl } from './acl-arguments.js';
import { formatAcl } from './acl-text.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmgetacl /shoal/fs0/plan.txt', 'shoal mmgetacl -d -o project.acl /shoal/fs0/project')
    .argument('<file>', FILE_HELP)
    .option('-d', "show a directory's default ACL")
    .option('-o <output>', 'write to this file instead of standard output')
    .addOption(kindOption())
    .action(run);
}

async function run(path: string, { d, o: output }: { d?: boolean; o?: string }): Promise<void> {
  const file = await openAcl(path, d);
  const text = formatAcl(file.stats, file.read());
  if (output === undefined) return void process.stdout.write(text);
  try {
    writeFileSync(output, text);
  } catch (error) {
    throw new Error(`cannot write ${output}: ${causeOf(error)}`);
  }
}
