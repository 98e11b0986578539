/** How a mistake in what someone typed is put into words. */

const MAX_QUOTED = 60;

/** Gives whatever `read` throws the place that it is about. */
export function at<Result>(where: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw new Error(`${where}: ${(error as Error).message}`);
  }
}

/** Shows what the eye would miss, and stays short. */
export function quoted(text: string): string {
  const short = text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}...` : text;
  return `'${short.replace(/[\p{Cc}\p{Cf}]/gu, (sign) => `\\u{${sign.codePointAt(0)?.toString(16)}}`)}'`;
}

/** The choice that `word` spells in any letter case. */
export function oneOf<Choice extends string>(what: string, word: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => candidate.toLowerCase() === word.toLowerCase());
  if (choice !== undefined) return choice;
  const near = nearest(word, choices);
  throw new Error(`unknown ${what} ${quoted(word)}; ${near ? `did you mean ${near}?` : `use ${choices.join(', ')}`}`);
}

/** Refuses the second of two entries that `describe` gives the same words. */
export function refuseRepeats<Entry extends { where: string }>(
  entries: readonly Entry[],
  describe: (entry: Entry) => string | undefined,
): void {
  const seen = new Map<string, string>();
  for (const entry of entries) {
    const words = describe(entry);
    if (words === undefined) continue;
    if (seen.has(words)) throw new Error(`${entry.where}: ${words} is already given at ${seen.get(words)}`);
    seen.set(words, entry.where);
  }
}

export function nearest(word: string, choices: readonly string[]): string | undefined {
  const typed = word.slice(0, MAX_QUOTED).toLowerCase();
  return choices
    .map((choice) => ({ choice, edits: editsBetween(typed, choice.toLowerCase()) }))
    .filter(({ choice, edits }) => edits <= Math.min(3, choice.length / 2))
    .sort((a, b) => a.edits - b.edits)[0]?.choice;
}

/** Levenshtein's distance. */
function editsBetween(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (const letter of from) {
    let [diagonal, left] = [Infinity, Infinity];
    row = row.map((above, column) => {
      left = Math.min(above + 1, left + 1, diagonal + (letter === to[column - 1] ? 0 : 1));
      diagonal = above;
      return left;
    });
  }
  return row[to.length] ?? 0;
}
