import { execFile } from 'node:child_process';
import { existsSync, lstatSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { packageFile } from '../../src/commands/program.js';
import { makeDirectory, outputOf, rowsOf, run } from './harness.js';

const SOURCES = 'cluster docs fuse scripts src test .gitignore LICENSE package.json package-lock.json tsconfig.json';

// Installing from git builds, packs as `npm pack` does, and installs the result.
test('installed from a git URL, Shoal runs a demo without its source', async (t) => {
  const top = makeDirectory();
  const [repository, prefix, demo] = ['shoal.git', 'a prefix', 'demo'].map((name) => join(top, name));
  const shoal = (...words: string[]) => outputOf(run([join(prefix, 'bin/shoal'), ...words]));
  t.teardown(async () => {
    if (existsSync(demo)) await shoal('demo', 'down', '--dir', demo);
    rmSync(top, { recursive: true });
  });
  const { CA_CERTS_FOR_NPM } = process.env;
  const env = { ...process.env, ...(CA_CERTS_FOR_NPM && { NODE_EXTRA_CA_CERTS: CA_CERTS_FOR_NPM }) };
  const execute = (program: string, cwd: string, ...words: string[]) =>
    promisify(execFile)(program, words, { cwd, env, timeout: 200_000 });
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgSign=false'].flatMap((set) => [
    '-c',
    set,
  ]);
  const git = (...words: string[]) =>
    execute('git', fileURLToPath(packageFile('')), `--git-dir=${repository}`, '--work-tree=.', ...settings, ...words);
  await execute('git', top, 'init', '--bare', repository);
  await git('add', ...SOURCES.split(' '));
  await git('commit', '-m', 'The working tree');

  await execute(
    'npm',
    top,
    'install',
    '-g',
    '--prefix',
    prefix,
    '--prefer-offline',
    '--no-audit',
    `git+file://${repository}`,
  );
  rmSync(repository, { recursive: true });
  const installed = join(prefix, 'lib/node_modules/shoalfs');
  t.true(lstatSync(installed).isDirectory());
  t.deepEqual(readdirSync(installed).sort(), ['LICENSE', 'dist', 'docs', 'node_modules', 'package.json', 'scripts']);

  await shoal('demo', 'up', '--dir', demo, '--nodes', '2', '--disk-size', '64M');
  writeFileSync(join(demo, 'node1/mnt/greeting'), 'hello');
  t.is(readFileSync(join(demo, 'node2/mnt/greeting'), 'utf8'), 'hello');
  await shoal('install-commands', join(top, 'bin'), '--home', join(demo, 'node1'));
  const states = await outputOf(run(['env', '-i', join(top, 'bin/mmgetstate'), '-aY']));
  t.deepEqual(
    rowsOf(states).map(({ state }) => state),
    ['active', 'active'],
  );
  t.true((await shoal('systemd-unit')).includes(`${installed}/dist/src/bin.cjs`));
});
