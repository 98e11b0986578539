import { at, oneOf, refuseRepeats } from './mistakes.js';
import type { Stanza } from './stanza-syntax.js';

/** How each clause of a kind of stanza is read, by its name. */
export type Clauses<Result> = Record<string, (value: string) => Partial<Result>>;

/** A clause with an empty value counts as not given. */
export function readClauses<Result, Key extends keyof Result & string>(
  { where, kind, clauses }: Stanza,
  readers: Clauses<Result>,
  mandatory: Key,
): Partial<Result> & Pick<Result, Key> {
  const named = clauses.map((clause) => ({
    ...clause,
    key: at(clause.where, () => oneOf(`${kind} clause`, clause.key, Object.keys(readers))),
  }));
  refuseRepeats(named, ({ key }) => `${key}=`);
  const parts = named.map(({ where, key, value }) => value && at(where, () => readers[key]?.(value)));
  const result = Object.assign({}, ...parts);
  if (result[mandatory] === undefined) throw new Error(`${where}: this ${kind} stanza needs ${mandatory}=`);
  return result;
}
