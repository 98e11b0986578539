#!/usr/bin/env node
const [command, ...words] = process.argv.slice(2);
const isDaemon = command === 'daemon' || (command === 'container' && words.includes('run'));
if (isDaemon) {
  // This file is CommonJS because libuv reads the variable when its pool first starts, and loading an ES module starts it.
  // Kernel notifications may block a thread each, and must leave some for the disks.
  if (!(Number(process.env.UV_THREADPOOL_SIZE) >= 16)) process.env.UV_THREADPOOL_SIZE = '16';
  // Applications and other nodes wait for a daemon, so it goes before them where it may. The pool's threads inherit this.
  const os: typeof import('node:os') = require('node:os');
  try {
    if (os.getPriority() === 0) os.setPriority(-10);
  } catch {
    // Only root may.
  }
}
// Both are shoal.ts, as scripts/bundle.js joins it.
require(isDaemon ? './bundles/daemon.cjs' : './bundles/command.cjs');
