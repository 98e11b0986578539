import type { Command } from 'commander';
import { addExample } from '../arguments.js';
import { FILE_HELP, openAcl } from './acl-arguments.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmdelacl /shoal/fs0/plan.txt', 'shoal mmdelacl -d /shoal/fs0/project')
    .argument('<file>', FILE_HELP)
    .option('-d', "delete a directory's default ACL")
    .action(async (path: string, { d }: { d?: boolean }) => (await openAcl(path, d)).remove());
}
