// npm runs this before it packs the project, and in its own clone when it installs from a git URL.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, realpathSync, unlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const top = dirname(dirname(fileURLToPath(import.meta.url)));

// Standard output belongs to `npm pack`, which prints the file's name there.
function npm(...words) {
  const here = ['--global=false', '--location=project', '--no-dry-run', `--prefix=${top}`];
  execFileSync('npm', [...words, ...here], { cwd: top, stdio: ['ignore', 2, 2] });
}

// To get the build tools, `npm install -g GIT_URL` runs a second npm in its clone, and passes -g on by mistake. That one
// installs no tools, and puts a link to the clone, which is soon deleted, where the first is about to unpack.
// The link would also swallow dependencies that are being unpacked meanwhile. That is why package.json bundles one: npm
// unpacks a package that has a bundle before all others.
function removeLinkToClone() {
  const prefix = process.env.npm_config_global_prefix;
  if (!prefix || !basename(top).startsWith('git-clone') || !top.includes('/_cacache/')) return;
  const { name } = JSON.parse(readFileSync(join(top, 'package.json'), 'utf8'));
  const target = join(prefix, 'lib/node_modules', name);
  if (!existsSync(target) || realpathSync(target) !== top) return;
  unlinkSync(target);
  mkdirSync(target);
}

if (!existsSync(join(top, 'node_modules/.bin/tsc'))) {
  npm('ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error');
}
npm('run', '--silent', 'build');
removeLinkToClone();
