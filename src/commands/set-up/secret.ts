import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { homeFromEnvironment } from '../../daemon/home.js';
import { createSecret, readSecret, secretPath, writeSecret } from '../../join/secret.js';
import { addExample, parsePath, printNote } from '../arguments.js';

export function define(command: Command): void {
  addExample(command, 'shoal secret', 'shoal secret --set')
    .option('--set', 'store the secret that is on standard input, in place of any other')
    .option('--secret-file <path>', 'where it is kept (default: $SHOAL_SECRET_FILE or $SHOAL_HOME/secret)', parsePath)
    .action(async ({ set, secretFile }: { set?: boolean; secretFile?: string }) => {
      const path = secretPath(homeFromEnvironment(), secretFile);
      if (process.env.SHOAL_SECRET) printNote(command, `a daemon that has SHOAL_SECRET does not read ${path}`);
      if (set) return writeSecret(path, await text(process.stdin));
      await createSecret(path);
      console.log(await readSecret(path));
    });
}
