import type { Ino, Name } from '../../../fuse/file-system.js';
import type { Job } from './job.js';

export const MAX_LISTED_PROBLEMS = 1000;
/** Further ones wait for the next round. */
const MAX_FIXES = 50_000;

/**
 * The order of repairs. Totals come first, while they are as the snapshot saw them. A lookup trusts its directory's
 * size, so counts come before names. New copies need bitmaps that are right.
 */
const STAGES = ['totals', 'records', 'counts', 'names', 'copies'] as const;

export interface Fix {
  readonly stage: (typeof STAGES)[number];
  /** Resolves with whether another round is worth while. */
  apply(job: Job): Promise<boolean>;
}

export interface Finding {
  /** The same for the same problem in every round, whatever the numbers in the text. */
  readonly subject: string;
  readonly text: string;
  /** The inode to name before the text. */
  readonly ino?: Ino;
  /** Or the extent to name, with a file that uses it. */
  readonly extent?: number;
  /** Absent if no repair is safe. */
  readonly fix?: Fix | undefined;
}

/** What one round found, in bounded memory. */
export class Findings {
  readonly listed: Finding[] = [];
  count = 0;
  private fixes: Fix[] = [];

  constructor(private readonly repair: boolean) {}

  add(finding: Finding): void {
    if (this.count++ < MAX_LISTED_PROBLEMS) this.listed.push(finding);
    if (finding.fix) this.addFix(finding.fix);
  }

  addFix(fix: Fix): void {
    if (this.repair && this.fixes.length < MAX_FIXES) this.fixes.push(fix);
  }

  takeFixes(): Fix[] {
    const { fixes } = this;
    this.fixes = [];
    return STAGES.flatMap((stage) => fixes.filter((fix) => fix.stage === stage));
  }
}

/** Names are any bytes. All but printable ASCII is escaped, so that none can drive a terminal or forge a line. */
export function quote(name: Name): string {
  const escaped = name.replace(/["\\]|[^ -~]/g, (byte) =>
    '"\\'.includes(byte) ? `\\${byte}` : `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  return `"${escaped}"`;
}
