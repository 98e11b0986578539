/** Mounting as an ordinary user, through the setuid helper of libfuse. */
import { spawn } from 'node:child_process';
import { closeSync, readFileSync } from 'node:fs';
import { errnoName, lastErrno, libc, WORD_BYTES } from '../libc.js';
import { flagNames, type MountFlags } from '../mount-flags.js';
import { SUBTYPE } from './mount-table.js';

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOCK_CLOEXEC = 0o2000000;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const CONTROL_HEADER_BYTES = WORD_BYTES + 8;
const TIMEOUT_MS = 10_000;

/** The helper opens `/dev/fuse`, mounts it, and passes the descriptor back over a socket. */
export async function mountAsUser(path: string, name: string, flags: MountFlags): Promise<number> {
  const sockets = new Int32Array(2);
  if (libc.socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) < 0) {
    throw new Error(`cannot make a socket for fusermount3: ${errnoName(lastErrno())}`);
  }
  const [ours = -1, theirs = -1] = sockets;
  const options = libfuseOptions(name, flags);
  if (usersMayAllowOthers()) options.push('allow_other');
  try {
    await runHelper(['-o', options.join(','), '--', path], theirs);
    return receiveDescriptor(ours);
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}

export function unmountAsUser(path: string, lazily: boolean): Promise<void> {
  return runHelper(['-u', ...(lazily ? ['-z'] : []), '--', path], 'ignore');
}

/** In the words that libfuse and its helper share. They lack `nodiratime`, which the daemon applies in any case. */
export function libfuseOptions(name: string, flags: MountFlags): string[] {
  const switches = flagNames(flags).filter((flag) => flag !== 'nodiratime');
  return [...switches, 'default_permissions', `subtype=${SUBTYPE}`, `fsname=${name.replace(/[\\,]/g, '\\$&')}`];
}

function usersMayAllowOthers(): boolean {
  try {
    return /^\s*user_allow_other\s*$/m.test(readFileSync('/etc/fuse.conf', 'utf8'));
  } catch {
    return false;
  }
}

function runHelper(args: string[], socket: number | 'ignore'): Promise<void> {
  return new Promise((resolve, reject) => {
    const helper = spawn('fusermount3', args, {
      stdio: ['ignore', 'ignore', 'pipe', socket],
      env: { ...process.env, _FUSE_COMMFD: '3', LC_ALL: 'C' },
      cwd: '/',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    let complaint = '';
    helper.stderr?.on('data', (chunk: Buffer) => {
      complaint += chunk;
    });
    helper.on('error', (error: NodeJS.ErrnoException) => {
      const cause = error.code === 'ENOENT' ? 'is missing: install the fuse3 package' : `failed: ${error.message}`;
      reject(new Error(`fusermount3 ${cause}`));
    });
    helper.on('close', (status, signal) => {
      if (status === 0) resolve();
      else reject(new Error(complaint.trim().replaceAll('\n', '; ') || `fusermount3 ended with ${signal ?? status}`));
    });
  });
}

function receiveDescriptor(socket: number): number {
  const control = Buffer.alloc(CONTROL_HEADER_BYTES + 8);
  const message = {
    name: null,
    nameLength: 0,
    vectors: [{ base: Buffer.alloc(1), length: 1 }],
    vectorCount: 1,
    control,
    controlLength: control.length,
    flags: 0,
  };
  if (libc.recvmsg(socket, message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) < 1 || control.readUInt32LE(0) === 0) {
    throw new Error('fusermount3 passed no descriptor');
  }
  return control.readInt32LE(CONTROL_HEADER_BYTES);
}
