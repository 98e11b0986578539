import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { readTextFile } from '../../stanzas/text-file.js';
import { addExample, labelOf, printNote } from '../arguments.js';
import { FILE_HELP, kindOption, openAcl } from './acl-arguments.js';
import { formatAcl, parseAcl } from './acl-text.js';

export function define(command: Command): void {
  addExample(command, 'EDITOR=vi shoal mmeditacl /shoal/fs0/plan.txt')
    .argument('<file>', FILE_HELP)
    .option('-d', "edit a directory's default ACL")
    .addOption(kindOption())
    .action(run);
}

async function run(path: string, { d }: { d?: boolean }): Promise<void> {
  const file = await openAcl(path, d);
  const editor = process.env.EDITOR;
  if (!editor) throw new Error('set EDITOR to the editor to use');
  const directory = mkdtempSync(join(tmpdir(), 'mmeditacl-'));
  const draft = join(directory, 'acl');
  writeFileSync(draft, formatAcl(file.stats, file.read()));
  const { status } = spawnSync('sh', ['-c', `${editor} "$1"`, 'sh', draft], { stdio: 'inherit' });
  try {
    if (status === 0 && (await isConfirmed())) {
      const { entries, notes } = parseAcl(draft, readTextFile(draft), d);
      file.write(entries);
      for (const note of notes) printNote('mmeditacl', note);
    }
  } catch (error) {
    throw new Error(`${messageOf(error)}; your text is kept for mmputacl -i ${draft}`);
  }
  rmSync(directory, { recursive: true });
  if (status !== 0) throw new Error('the editor failed, so the ACL stays as it was');
}

async function isConfirmed(): Promise<boolean> {
  process.stderr.write(`${labelOf('mmeditacl')}: apply this ACL? (yes or no) `);
  const lines = createInterface({ input: process.stdin });
  for await (const line of lines) {
    lines.close();
    if (/^(y|yes|n|no)$/i.test(line.trim())) return /^y/i.test(line.trim());
    break;
  }
  throw new Error('the answer was neither yes nor no');
}
