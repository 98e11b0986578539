import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { packageFile } from '../../src/commands/program.js';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { fails, makeDirectory, outputOf, run, shoal } from './harness.js';

const read = (name: string) => readFileSync(packageFile(`build/src/bundles/${name}`), 'utf8');
const librariesIn = (name: string) =>
  new Set([...read(name).matchAll(/^\/\/ .*node_modules\/((?:@[^/]+\/)?[^/]+)/gm)].map(([, library]) => library));

test('a command that only asks its daemon loads one file', async (t) => {
  const top = makeDirectory();
  t.teardown(() => rmSync(top, { recursive: true }));
  for (const path of ['build/src/bin.cjs', 'build/src/bundles/command.cjs', 'package.json']) {
    cpSync(fileURLToPath(packageFile(path)), join(top, path));
  }
  const status = run([process.execPath, join(top, 'build/src/bin.cjs'), 'status'], { SHOAL_HOME: top });
  await fails(t, status, /no daemon is running/);
});

test("the daemon's libraries stay out of the command's file, which every command has to parse", (t) => {
  t.deepEqual([...librariesIn('command.cjs')].sort(), ['commander', 'long', 'protobufjs']);
});

test('every library that is bundled has its licence stated', (t) => {
  const stated = [...read('LICENSES.txt').matchAll(/^===== (\S+) /gm)].map(([, library]) => library);
  t.true(stated.includes('libp2p'));
  for (const library of librariesIn('daemon.cjs')) t.true(stated.includes(library), library);
});

test('neither shoal nor an installed command has Node read extra certificates', async (t) => {
  const bin = makeDirectory();
  t.teardown(() => rmSync(bin, { recursive: true }));
  await outputOf(shoal('', 'install-commands', bin, 'mmclidecode'));
  const decode = (...command: string[]) => run([...command, `a%3A '$b'`], { NODE_EXTRA_CA_CERTS: join(bin, 'absent') });
  t.regex((await decode(process.execPath, SHOAL_BIN, 'mmclidecode')).stderr, /Ignoring extra certs/);
  t.is(await outputOf(decode(SHOAL_BIN, 'mmclidecode')), `a: '$b'\n`);
  t.is(await outputOf(decode(join(bin, 'mmclidecode'))), `a: '$b'\n`);
});
