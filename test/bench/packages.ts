/** Installs Debian's packages so that none of their services starts, now or at the next boot. */
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runProgram } from './programs.js';
import type { Workspace } from './workspace.js';

const SET_UP = fileURLToPath(new URL('../../../scripts/set-up', import.meta.url));
const POLICY = '/usr/sbin/policy-rc.d';
const INSTALL_TIMEOUT_MS = 30 * 60_000;

/** In a mount namespace of its own, the policy refuses every start, and the links that enable units are thrown away. */
const INSTALL = `
  mount --bind "$1" ${POLICY}
  [ ! -d /etc/systemd/system ] || mount -t tmpfs none /etc/systemd/system
  . "$2"
  shift 2
  install_packages "$@"`;

/** Each key is a command, and its value the package that has it. */
export type Packages = Readonly<Record<string, string>>;

const isInstalled = (command: string): Promise<boolean> =>
  runProgram(['sh', '-c', 'command -v "$0"', command]).then(
    () => true,
    () => false,
  );

export async function installPackages(workspace: Workspace, packages: Packages): Promise<void> {
  const missing: [string, string][] = [];
  for (const entry of Object.entries(packages)) if (!(await isInstalled(entry[0]))) missing.push(entry);
  if (missing.length === 0) return;
  const names = missing.map(([, name]) => name).join(' ');
  if (process.geteuid?.() !== 0) throw new Error(`run this as root, or install these packages first: ${names}`);
  console.error(`Installing ${names}`);

  const refusal = join(workspace.directory, 'policy-rc.d');
  writeFileSync(refusal, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  // Something to mount over. It is not executable, so it is no policy for anybody else.
  const needsPlaceholder = !existsSync(POLICY);
  if (needsPlaceholder) writeFileSync(POLICY, '');
  try {
    const pairs = missing.map((entry) => entry.join(':'));
    // Without the signal, since a dpkg that is killed leaves packages half installed.
    await runProgram(['unshare', '--mount', 'sh', '-ec', INSTALL, 'scripts/bench', refusal, SET_UP, ...pairs], {
      timeoutMs: INSTALL_TIMEOUT_MS,
    });
  } finally {
    if (needsPlaceholder) rmSync(POLICY);
  }
  workspace.signal.throwIfAborted();
}
