import { join } from 'node:path';
import type { Packages } from '../packages.js';
import type { Workspace } from '../workspace.js';
import { cephfs } from './cephfs.js';
import { glusterfs } from './glusterfs.js';
import { moosefs } from './moosefs.js';
import { Site } from './site.js';

export const RIVALS = { moosefs, glusterfs, cephfs };

export type RivalName = keyof typeof RIVALS;

export const packagesOf = (name: RivalName): Packages => ({ ip: 'iproute2', ...RIVALS[name].packages });

/** Resolves once what is written through one mount shows in the other. */
export async function startRival(workspace: Workspace, name: RivalName) {
  if (/[^\w/.-]/.test(workspace.directory)) {
    throw new Error(`the rivals' settings cannot name ${workspace.directory}: set TMPDIR to a plainer path`);
  }
  const { title, start, versionCommand } = RIVALS[name];
  const site = await Site.open(workspace, name);
  await start(site);
  const [a, b] = site.mounts;
  await site.runUntilReady(['dd', 'if=/dev/zero', `of=${join(a, 'probe')}`, 'count=1', 'conv=fsync']);
  await site.runUntilReady(['rm', join(b, 'probe')]);
  return { title, a, b, version: /\d+(\.\d+)+/.exec(await site.run(...versionCommand))?.[0] };
}
