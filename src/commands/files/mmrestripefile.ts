import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { causeOf } from '../../stanzas/text-file.js';
import { addExample } from '../arguments.js';
import { forEachFile, restripe } from './named-files.js';

const MODES = { m: 'migrate', p: 'pool', r: 'replicate', b: 'balance' } as const;
type Letter = keyof typeof MODES;

export function define(command: Command): void {
  addExample(command, 'shoal mmrestripefile -r /shoal/fs0/results.dat', 'shoal mmrestripefile -p -F files.list')
    .argument('[files...]', 'files in a mount of this node; they may be in use')
    .option('-m', 'move data off disks that are suspended or being emptied')
    .option('-p', "move data to its file's pool")
    .option('-r', 'do both, and give the data its number of copies')
    .option('-b', 'do all that, and move data from fuller disks to emptier ones')
    .option('-F <list>', 'a file that names the files, one to a line')
    .action(run);
}

async function run(names: string[], options: Partial<Record<Letter, boolean>> & { F?: string }): Promise<void> {
  const [letter, ...others] = (Object.keys(MODES) as Letter[]).filter((each) => options[each]);
  if (!letter || others.length > 0) throw new Error('give exactly one of -b, -r, -m and -p');
  if ((options.F === undefined) === (names.length === 0)) throw new Error('give either files or -F LIST');
  const admin = new AdminClient();
  const files = options.F === undefined ? names : namesIn(options.F);
  await forEachFile(admin, { command: 'mmrestripefile', followLinks: true }, files, (file) =>
    restripe(admin, file, MODES[letter]),
  );
}

/** The list may be of any length, and its names of any bytes but line ends. */
async function* namesIn(list: string): AsyncGenerator<Buffer> {
  const input = createReadStream(list, 'latin1');
  try {
    for await (const line of createInterface({ input })) {
      if (line !== '') yield Buffer.from(line.replace(/^\xef\xbb\xbf/, ''), 'latin1');
    }
  } catch (error) {
    throw new Error(`cannot read ${list}: ${causeOf(error)}`);
  } finally {
    input.destroy();
  }
}
