/** The program behind `inWorker`. Each task times itself, so the start of Node is in no figure. */
import { createTogether } from './comparison/create-together.js';
import { takeTurns } from './comparison/take-turns.js';
import { createFiles, listFiles, statFiles } from './growth/file-loops.js';

export const TASKS = { createTogether, takeTurns, createFiles, listFiles, statFiles };

const [name, input = ''] = process.argv.slice(2);
try {
  console.log(JSON.stringify(await TASKS[name as keyof typeof TASKS](JSON.parse(input))));
} catch (error) {
  console.error((error as Error).message);
  process.exit(1);
}
