/** Removes a test's cluster when its standard input closes, which also happens when the test is killed. */
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { clearDeadMount } from '../../fuse/mount.js';
import { killDaemons, mountsOf } from './demo-commands.js';

const directory = process.argv[2] as string;
await once(process.stdin.resume(), 'end');
await killDaemons(directory);
for (const mount of mountsOf(directory)) await clearDeadMount(mount);
await rm(directory, { recursive: true });
