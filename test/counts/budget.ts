import type { ExecutionContext } from 'ava';

export type Counts = Record<string, number>;
/** For each thing counted, the most that is allowed, or the least and the most. What is not named must not occur. */
export type Budget = Record<string, number | [least: number, most: number]>;

export function add(counts: Counts, name: string, amount = 1): void {
  if (amount !== 0) counts[name] = (counts[name] ?? 0) + amount;
}

export function total(counts: Counts): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

export function describe(counts: Counts): string {
  const names = Object.keys(counts).sort();
  return names.map((name) => `${name} ${Number(counts[name].toFixed(3))}`).join(', ') || 'nothing';
}

/** `SHOW_COUNTS=1` prints the counts of a test that passes, too. */
export function checkBudget(t: ExecutionContext, counts: Counts, budget: Budget): void {
  const breaches = Object.keys({ ...counts, ...budget }).flatMap((name) => {
    const [count, allowed] = [counts[name] ?? 0, budget[name] ?? 0];
    const [least, most] = Array.isArray(allowed) ? allowed : [0, allowed];
    return count >= least && count <= most ? [] : [`${name}: ${count}, not from ${least} to ${most}`];
  });
  if (process.env.SHOW_COUNTS) t.log(describe(counts));
  t.deepEqual(breaches, [], `counted ${describe(counts)}`);
}
