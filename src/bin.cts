#!/usr/bin/env node
// CommonJS, because libuv reads this variable when its pool first starts, and loading an ES module starts it.
// Kernel notifications may block a thread each, and must leave some for the disks.
if (!(Number(process.env.UV_THREADPOOL_SIZE) >= 16)) process.env.UV_THREADPOOL_SIZE = '16';
void import('./shoal.js');
