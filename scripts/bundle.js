// Joins the compiler's output and the libraries into the two files that src/bin.cts runs. Loading hundreds of
// modules one by one would be most of a start. The command's file lacks the daemon, and so five sixths of the code.
// Names and layout are kept, and a comment gives the origin of each part, so that stack traces stay readable.
// Usage: bundle.js BUILD_DIRECTORY
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { build } from 'esbuild';

/** They look for their binaries beside their own files. */
const NATIVE_MODULES = ['koffi', 'level', 'fuse-native'];
const PREAMBLE = `'use strict';
const __urlOf = (path) => require('node:url').pathToFileURL(__dirname + '/' + path).href;`;
/**
 * Both sh and Node can read this. Given the variable, Node parses all root certificates before it runs anything, which
 * takes longer than a command does. Shoal trusts no certificate authority.
 */
const LAUNCHER = `#!/bin/sh
':' //; unset NODE_EXTRA_CA_CERTS; exec node "$0" "$@"
`;

const compiled = resolve(process.argv[2]);
const bundles = join(compiled, 'src/bundles');

/** Each of Shoal's modules goes on seeing its own place in `import.meta.url`. */
const ownUrls = {
  name: 'own-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (relative(compiled, path).startsWith('..')) return undefined;
      const url = `__urlOf(${JSON.stringify(relative(bundles, path))})`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
  },
};

async function bundle(name, leftOut) {
  const { metafile, warnings } = await build({
    absWorkingDir: compiled,
    entryPoints: ['src/shoal.js'],
    outfile: join(bundles, `${name}.cjs`),
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20.15',
    // An import() would start Node's loader of ES modules.
    supported: { 'dynamic-import': false },
    banner: { js: PREAMBLE },
    external: [...NATIVE_MODULES, ...leftOut],
    plugins: [ownUrls],
    metafile: true,
    logLevel: 'warning',
  });
  if (warnings.length > 0) process.exitCode = 1;
  return Object.keys(Object.values(metafile.outputs)[0].inputs);
}

function noticeOf(directory) {
  const { name, version, license } = JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8'));
  const files = readdirSync(directory).filter((file) => /^(licen[cs]e|notice|copyright)/i.test(file));
  const texts = files.map((file) => readFileSync(join(directory, file), 'utf8').trim());
  return [`===== ${name} ${version} (${license ?? 'see below'})`, ...texts].join('\n\n');
}

const [inputs] = await Promise.all([bundle('daemon', []), bundle('command', ['./src/daemon/daemon.js'])]);
const libraries = new Set(inputs.flatMap((path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
const notices = [...libraries].sort().map((path) => noticeOf(resolve(compiled, path)));
writeFileSync(join(bundles, 'LICENSES.txt'), `${notices.join('\n\n')}\n`);

const bin = join(compiled, 'src/bin.cjs');
writeFileSync(bin, readFileSync(bin, 'utf8').replace('#!/usr/bin/env node\n', LAUNCHER));
chmodSync(bin, 0o755);
