import type { Workspace } from '../workspace.js';

/** One directory, as two mounts show it. A writes and B reads. */
export interface Sides {
  readonly a: string;
  readonly b: string;
}

export interface Sample {
  readonly workload: string;
  /** Higher is better. */
  readonly rate: number;
  /** Set if something was read that is not what had been written. */
  readonly fault?: string;
}

/** Some rows of the table, each of which builds on what the one before has left. */
export type Workload = (workspace: Workspace, sides: Sides) => AsyncIterable<Sample>;
