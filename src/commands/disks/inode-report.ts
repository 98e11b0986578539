/** `--inode-criteria` and `-o`: the list of the files that need attention after a command. */
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Command } from 'commander';
import type { FileFlag, FileQuery, Hit } from '../../maintenance/survey/survey.generated.js';
import type { FileVersion, FoundFiles } from '../../maintenance/survey/survey.js';
import { at, oneOf } from '../../stanzas/mistakes.js';
import { causeOf, linesOf, readTextFile } from '../../stanzas/text-file.js';
import { parsePath, printNote } from '../arguments.js';
import { formatDate } from '../table.js';
import { type Invocation, SCAN_MS } from './job-command.js';

const WORDS: Record<FileFlag, string> = {
  broken: 'BROKEN',
  exposed: 'exposed',
  'ill-placed': 'illPlaced',
  'ill-replicated': 'illReplicated',
};
/** Copies are never stale, nothing is compressed, and balance is a matter of disks rather than files. */
const NEVER_SET = ['dataUpdateMiss', 'metaUpdateMiss', 'illCompressed', 'unbalanced'];
const HEADING = 'INODE_NUMBER DISKADDR SNAPSHOT_ID ISGLOBAL_SNAPSHOT FSET_ID MEMO(INODE_FLAGS FILE_TYPE [ERROR])';

export interface ReportFlags {
  readonly inodeCriteria?: string;
  readonly o?: string;
  readonly a?: boolean;
  readonly acceptLoss?: boolean;
}

export function addReportOptions(command: Command, criteriaValue = '<file>'): Command {
  return command
    .option(
      `--inode-criteria ${criteriaValue}`,
      `afterwards list the files with the flags named in this file: ${Object.values(WORDS).join(', ')}`,
    )
    .option(
      '-o <file>',
      'where that list goes (default: the state directory); it always has the BROKEN files',
      parsePath,
    );
}

/** Reads the criteria first, so that a mistake changes nothing. The list is made even if the work fails. */
export async function withReport(
  invocation: Invocation,
  flags: ReportFlags,
  start: () => Promise<() => Promise<unknown>>,
): Promise<void> {
  const { inodeCriteria, o, a, acceptLoss } = flags;
  const asked = inodeCriteria !== undefined || o !== undefined;
  if (asked && a) throw new Error('--inode-criteria and -o need the command to wait, so they cannot go with -a');
  const criteria = inodeCriteria === undefined ? { flags: [], idle: [] } : readCriteria(inodeCriteria);
  if (o !== undefined) requireWritable(o);
  const finish = await start();
  if (criteria.idle.length > 0) printNote(invocation.command, `no file here is ever ${criteria.idle.join(' or ')}`);
  const report = async (): Promise<void> => {
    if (asked || (acceptLoss && !a)) await writeReport(invocation, ['broken', ...criteria.flags], o);
  };
  await finish().then(report, async (error) => {
    await report().catch(() => {}); // The failure of the work is the one to tell.
    throw error;
  });
}

export function requireWritable(path: string): void {
  try {
    if (existsSync(path) && statSync(path).isDirectory()) throw new Error('it is a directory');
    accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
  } catch (error) {
    throw new Error(`cannot write ${path}: ${causeOf(error)}`);
  }
}

/** Some thousands at a time. */
export async function* filesFound({ admin, fileSystem }: Invocation, query: FileQuery): AsyncGenerator<Hit[]> {
  let from: FileVersion | undefined;
  do {
    const found: FoundFiles = await admin.call('findFiles', { fileSystem: fileSystem.name, query, from }, SCAN_MS);
    if (found.files.length > 0) yield found.files;
    from = found.next;
  } while (from);
}

function readCriteria(path: string): { flags: FileFlag[]; idle: string[] } {
  const known = [...Object.values(WORDS), ...NEVER_SET];
  const words = [...linesOf(path, readTextFile(path))].flatMap(({ where, content }) =>
    (content.match(/[^\s,]+/g) ?? []).map((word) => at(where, () => oneOf('criterion', word, known))),
  );
  const flags = (Object.keys(WORDS) as FileFlag[]).filter((flag) => words.includes(WORDS[flag]));
  return { flags, idle: NEVER_SET.filter((word) => words.includes(word)) };
}

function lineOf({ ino, snapshot, fileset, flags, unlinked }: Hit): string {
  const memo = `${flags.map((flag) => WORDS[flag]).join(' ')} ${unlinked ? '*UNLINKED*' : 'REGULAR_FILE'}`;
  return `${ino} 0:0 ${snapshot?.id ?? 0} ${Number(snapshot?.global ?? true)} ${fileset} ${memo}\n`;
}

async function writeReport(invocation: Invocation, flags: FileFlag[], chosen: string | undefined): Promise<void> {
  const path =
    chosen ?? join(invocation.admin.home, `${invocation.fileSystem.name}.pit.interestingInodes.${Date.now()}`);
  const file = await open(path, 'w');
  let count = 0;
  try {
    await file.appendFile(`This inode list was made on ${formatDate(Date.now())}\n${HEADING}\n`);
    for await (const hits of filesFound(invocation, { areas: [], flags })) {
      count += hits.length;
      await file.appendFile(hits.map(lineOf).join(''));
    }
  } finally {
    await file.close();
  }
  console.log(`Check file '${path}' for the ${count} inodes that are broken or match the criteria.`);
}
