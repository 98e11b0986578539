/** The process behind a `User`. It makes one call at a time, and ends with its parent. */

import { errnoName } from '../chaos/errno-name.js';
import { calls } from './calls.js';
import { listTree, readTree } from './tree.js';

const all = { ...calls, listTree, readTree };
export type Calls = typeof all;

process.umask(0o022);
process.on('message', ({ name, args }: { name: keyof Calls; args: never[] }) => {
  try {
    process.send?.({ value: Reflect.apply(all[name], undefined, args) });
  } catch (error) {
    process.send?.({ code: errnoName(error as NodeJS.ErrnoException) ?? String(error) });
  }
});
