import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { packageFile, STANDALONE_NAMES } from '../../src/commands/program.js';
import { candidatesFor } from '../../src/commands/tools/candidates.js';
import { encodeMessage, readMessage } from '../../src/daemon/admin-socket.js';
import { fails, makeDirectory, outputOf, run, shoal } from './harness.js';

const top = makeDirectory();
test.after.always(() => rmSync(top, { recursive: true }));

/** A copy of the command under a name that every kind of quoting has to survive. */
const odd = join(top, `it's a "$HOME" 100%; é`);
const oddBin = join(odd, 'build/src/bin.cjs');
const oddShoal = (...words: string[]) => run([process.execPath, oddBin, ...words], { SHOAL_HOME: odd });

test.before(() => {
  for (const path of ['build/src', 'build/cluster', 'package.json', 'scripts/shoal.service']) {
    cpSync(fileURLToPath(packageFile(path)), join(odd, path), { recursive: true });
  }
  symlinkSync(fileURLToPath(packageFile('node_modules')), join(odd, 'node_modules'));
});

test('installed commands run without PATH, keep their arguments, and fail under their own name', async (t) => {
  const bin = join(odd, 'lpp/bin');
  const home = join(odd, 'back\\slash');
  await outputOf(oddShoal('install-commands', bin, '--home', home));
  t.deepEqual(readdirSync(bin).sort(), STANDALONE_NAMES.toSorted());
  t.is(statSync(join(bin, 'mmdf')).mode & 0o777, 0o755);
  const call = (name: string, ...words: string[]) => run(['env', '-i', 'PATH=/absent', join(bin, name), ...words]);
  t.is(await outputOf(call('mmclidecode', "-%2Fa  '$b'+%c3%A9%25 5%")), "-/a  '$b'+é% 5%\n");
  const { status, stdout, stderr } = await call('mmdf', 'fs0');
  t.deepEqual({ status, stdout }, { status: 1, stdout: '' });
  t.true(stderr.startsWith(`mmdf: no daemon is running in ${home}`), stderr);
  t.regex((await run([join(bin, 'mmdf'), 'fs0'], { SHOAL_HOME: join(top, 'other') })).stderr, /running in \S+other/);
});

test('install-commands replaces and removes only its own files', async (t) => {
  const bin = join(top, 'bin');
  mkdirSync(bin);
  writeFileSync(join(bin, 'mmlsdisk'), '#!/bin/ksh\n');
  await fails(t, shoal('', 'install-commands', bin), /mmlsdisk exists and was not written by Shoal/);
  await fails(t, shoal('', 'install-commands', bin, 'mmdff'), /did you mean mmdf\?/);
  await fails(t, shoal('', 'install-commands', join(bin, 'mmlsdisk')), /cannot write to .*not a directory/);
  t.deepEqual(readdirSync(bin), ['mmlsdisk']);
  await outputOf(oddShoal('install-commands', bin, 'mmdf'));
  t.is(await outputOf(shoal('', 'install-commands', bin, 'mmdf')), `Wrote 1 command to ${bin}\n`);
  t.false(readFileSync(join(bin, 'mmdf'), 'utf8').includes('$HOME'));
  await outputOf(shoal('', 'install-commands', bin, '--remove'));
  t.deepEqual(readdirSync(bin), ['mmlsdisk']);
});

test('systemd reads the unit as it was meant', async (t) => {
  const unit = join(top, 'units/shoal.service');
  await outputOf(oddShoal('systemd-unit', '--install', join(top, 'units')));
  t.is(readFileSync(unit, 'utf8'), await outputOf(oddShoal('systemd-unit')));
  for (const path of [unit, fileURLToPath(packageFile('scripts/shoal.service'))]) {
    const { status, stderr } = await run(['systemd-analyze', 'verify', path]);
    t.is(status, 0, stderr);
    t.notRegex(stderr, /shoal/);
  }
  const { stdout } = await run(['systemd-analyze', 'verify', unit], { SYSTEMD_LOG_LEVEL: 'debug' });
  t.true(stdout.includes(`Environment: SHOAL_HOME=${odd}\n`));
  t.true(stdout.includes(`RequiresMountsFor: ${odd} (`));
  // It prints the command as a shell would take it, before it turns `$$` into `$`.
  const [, start] = /ExecStart:\s+Command Line: (.*)/.exec(stdout);
  const words = execFileSync('sh', ['-c', `printf '%s\\n' ${start}`], { encoding: 'utf8' });
  t.deepEqual(words.split('\n').slice(0, 3), [process.execPath, oddBin.replace('$', () => '$$'), 'daemon']);
  for (const line of ['KillMode: process', 'PrivateTmp: no', 'ProtectSystem: no', 'ProtectHome: no']) {
    t.true(stdout.includes(line), line);
  }
});

test('bash completes shoal and the mm commands', async (t) => {
  const script = join(top, 'completion');
  writeFileSync(script, await outputOf(oddShoal('completion', 'bash')));
  const press = `source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
    [[ $(complete -p "$1") =~ -F\\ ([^ ]+) ]] && "\${BASH_REMATCH[1]}"; echo "\${#COMPREPLY[@]}" "\${COMPREPLY[@]}"`;
  const tab = (...words: string[]) => outputOf(run(['bash', '-c', press, script, ...words]));
  t.is(await tab('shoal', 'mmgets'), '1 mmgetstate\n');
  t.is(await tab('mmgetstate', '-a', '--j'), '1 --json\n');
  t.is(await tab('shoal', 'demo', 'up', '--dir', ''), '0\n');
});

test("candidates come from the definitions and from the daemon's names", async (t) => {
  process.env.SHOAL_HOME = join(top, 'home');
  mkdirSync(process.env.SHOAL_HOME);
  const after = (line: string) => candidatesFor(line.split(' '));
  t.deepEqual(await after('shoal demo d'), ['down']);
  t.deepEqual(await after('shoal help compl'), ['completion']);
  t.deepEqual(await after('shoal demo up --dir = x --disk'), ['--disk-size']);
  t.deepEqual(await after('shoal completion '), ['bash', 'zsh', 'fish']);
  t.deepEqual(await after('mmdf '), []);

  const config = { nodes: [{ name: 'oak1' }, { name: 'elm1' }], fileSystems: [{ name: 'fs0' }] };
  const daemon = createServer((socket) =>
    readMessage(socket).then(() => socket.end(encodeMessage({ reply: { config } }))),
  );
  await new Promise((resolve) => daemon.listen(join(process.env.SHOAL_HOME, 'admin.sock'), resolve));
  t.teardown(() => daemon.close());
  t.deepEqual(await after('/usr/lpp/mmfs/bin/mmdf -Y '), ['fs0']);
  t.deepEqual(await after('shoal mmshutdown -N oak1,e'), ['oak1,elm1']);
});
