/** A container's main process, and its health check. */
import { existsSync } from 'node:fs';
import { stat, statfs } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { AdminClient } from '../daemon/admin-client.js';
import { inTime, poll } from '../daemon/waiting.js';
import { Assembly, type AssemblyPlan, rankOf } from './assemble.js';
import { createSecret } from './secret.js';
import { FILE_SYSTEM } from './steps.js';

const ANSWER_MS = 5000;

export interface ContainerOptions extends AssemblyPlan {
  readonly listenHost: string;
  /** The first storage node makes it if it is missing. The others wait for it. */
  readonly secretFile: string;
}

export async function runContainer(options: ContainerOptions, admin: AdminClient): Promise<never> {
  const { secretFile } = options;
  if (process.pid === 1) (await import('./first-process.js')).actAsInit();
  if (rankOf(options) === 0) await createSecret(secretFile);
  if (!existsSync(secretFile)) console.log(`waiting for the secret in ${secretFile}`);
  await poll(options.waitMs, () => existsSync(secretFile));
  // The health check runs every few seconds, and should not pay for loading this.
  const { runDaemon } = await import('../daemon/daemon.js');
  return runDaemon({
    home: admin.home,
    listen: { host: options.listenHost, port: options.address.port },
    printLog: true,
    secretFile,
    setUp: (log) => new Assembly(options, admin, log).run(),
  });
}

/** Resolves with the mount point if this node is active in the cluster and its mount answers. */
export async function checkContainer(admin: AdminClient): Promise<string> {
  const [{ report }, { mounts }] = await Promise.all([admin.call('view', {}), admin.call('identity', {})]);
  if (report.state !== 'active') throw new Error(`this node is ${report.state}`);
  const entry = mounts.find(({ fileSystem }) => fileSystem === FILE_SYSTEM);
  if (!entry || !report.mounted.includes(FILE_SYSTEM)) throw new Error(`${FILE_SYSTEM} is not mounted`);
  const path = resolve(admin.home, entry.mountPoint);
  await inTime(ANSWER_MS, `${path} does not answer`, Promise.all([stat(path), statfs(path)]));
  return path;
}
