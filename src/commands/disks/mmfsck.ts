import { type Command, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample } from '../arguments.js';
import { SCAN_MS } from './job-command.js';

export function define(command: Command): void {
  addExample(command, 'shoal mmfsck fs0 -n')
    .argument('<device>', 'the file system, which may be mounted and in use')
    .addOption(new Option('-n', 'only report problems (the default)').conflicts('y'))
    .option('-y', 'repair what can be repaired')
    .action(run);
}

async function run(fileSystem: string, { y: repair = false }): Promise<void> {
  const report = await new AdminClient().call('check', { fileSystem, repair }, SCAN_MS);
  const { problems, omittedProblems, counts, notes } = report;
  for (const { text, repaired } of problems) console.log(repaired ? `${text} (repaired)` : text);
  if (omittedProblems > 0) console.log(`${omittedProblems} more problems are not listed.`);
  const { inodes, entries, extents, bytes, versions, replicas } = counts;
  console.log(
    `Checked ${inodes} inodes, ${entries} directory entries, ${extents} extents (${bytes} bytes)` +
      `${versions > 0 ? `, ${versions} records that snapshots keep` : ''} and ${replicas} metadata replicas.`,
  );
  for (const note of notes) console.log(note);
  const left = problems.filter(({ repaired }) => !repaired).length + omittedProblems;
  if (left > 0) {
    const advice = repair ? 'not known to be repaired' : 'found; -y repairs what it can';
    throw new Error(`${fileSystem} is not clean: ${left} ${left === 1 ? 'problem' : 'problems'} ${advice}`);
  }
  console.log(`File system ${fileSystem} is ${problems.length > 0 ? 'repaired' : 'clean'}.`);
}
