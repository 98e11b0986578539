import { medianOf } from '../measuring.js';
import { tableOf, whole } from '../table.js';
import type { Sample } from './workload.js';

export interface Figure {
  readonly system: string;
  readonly median: number;
  readonly samples: readonly number[];
  readonly faults: readonly string[];
}

export interface Row {
  readonly workload: string;
  /** Shoal's comes first. */
  readonly figures: readonly Figure[];
  /** Shoal's median over that of the best rival, if there is one. */
  readonly ratio?: number;
}

/** Takes the samples of each system, Shoal first. */
export function rowsOf(samplesBySystem: ReadonlyMap<string, readonly Sample[]>): Row[] {
  const workloads = new Set([...samplesBySystem.values()].flat().map(({ workload }) => workload));
  return [...workloads].map((workload) => {
    const figures = [...samplesBySystem].map(([system, all]): Figure => {
      const own = all.filter((sample) => sample.workload === workload);
      const samples = own.map(({ rate }) => rate);
      return { system, median: medianOf(samples), samples, faults: own.flatMap(({ fault }) => fault ?? []) };
    });
    const [shoal = 0, ...rivals] = figures.map(({ median }) => median);
    return { workload, figures, ratio: rivals.length > 0 ? shoal / Math.max(...rivals) : undefined };
  });
}

export const textOf = ({ median, faults }: Figure): string => `${whole(median)}${faults.length > 0 ? ' †' : ''}`;

export function markdownOf(rows: readonly Row[]): string {
  const systems = rows[0]?.figures.map(({ system }) => system) ?? [];
  const table = tableOf(
    ['Workload', ...systems, ...(systems.length > 1 ? ['Ratio to the best rival'] : [])],
    rows.map(({ workload, figures, ratio }) => [
      workload,
      ...figures.map(textOf),
      ...(ratio === undefined ? [] : [ratio.toFixed(2)]),
    ]),
  );
  const notes = rows.flatMap(({ workload, figures }) =>
    figures.flatMap(({ system, faults }) => (faults.length > 0 ? `† ${system}, "${workload}": ${faults[0]}.` : [])),
  );
  return [table, ...notes].join('\n\n');
}
