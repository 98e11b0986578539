import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { homeFromEnvironment } from '../../daemon/home.js';
import { quoted } from '../../stanzas/mistakes.js';
import { addExample, parsePath } from '../arguments.js';
import { packageFile } from '../program.js';
import { INVOCATION } from './invocation.js';
import { OWN_MARK, writeOwnFiles } from './own-files.js';

const UNIT = 'shoal.service';

export function define(command: Command): void {
  addExample(command, 'shoal systemd-unit --install', 'SHOAL_HOME=/srv/shoal shoal systemd-unit')
    .description('print or install the unit that runs the daemon, with the paths of this Node, Shoal and $SHOAL_HOME')
    .addOption(
      new Option('--install [directory]', `write ${UNIT} there`).preset('/etc/systemd/system').argParser(parsePath),
    )
    .action(({ install }: { install?: string }) => {
      const text = unitFor(homeFromEnvironment());
      if (install === undefined) {
        process.stdout.write(text);
        return;
      }
      writeOwnFiles(install, new Map([[UNIT, text]]), 0o644);
      console.log(`Wrote ${join(install, UNIT)}. To start it now and at every boot:`);
      console.log('  systemctl daemon-reload && systemctl enable --now shoal');
    });
}

function unitFor(home: string): string {
  const [node, bin] = INVOCATION;
  // Variables are expanded in the arguments, but not in the program's path.
  const start = `ExecStart=${unitWord(node)} ${unitWord(bin).replaceAll('$', () => '$$')}`;
  const text = readFileSync(packageFile(`scripts/${UNIT}`), 'utf8')
    .replace(/^ExecStart=.* shoal(?= daemon)/m, () => start)
    .replace(/^Environment=.*/m, () => `Environment=${unitWord(`SHOAL_HOME=${home}`)}`)
    .replace(/^RequiresMountsFor=.*/m, () => `RequiresMountsFor=${unitWord(home)}`);
  return `${OWN_MARK}\n${text}`;
}

function unitWord(text: string): string {
  if (/\p{Cc}/u.test(text)) throw new Error(`a unit cannot hold the control character in ${quoted(text)}`);
  return /^[\w/.=-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}
