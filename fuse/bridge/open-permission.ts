import { constants } from 'node:fs';
import type { Attributes, FileSystem, Ino } from '../file-system.js';
import { ACCESS_ACL, O_ACCMODE } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { Capability, RequestCaller } from './caller.js';

const { O_NOATIME, O_RDONLY, O_TRUNC, O_WRONLY, S_IFMT, S_IFREG } = constants;
const STICKY = 0o1000;
const READ = 4;
const WRITE = 2;

/**
 * The kernel checks nothing about a file that CREATE returns, taking it for new. This stands in for its check when the
 * file exists. A request tells too little about the caller to refuse, so false only means that the kernel must decide.
 */
export async function clearlyMayOpen(
  fileSystem: FileSystem,
  caller: Request,
  directory: Ino,
  file: Attributes,
  flags: number,
): Promise<boolean> {
  if ((file.mode & S_IFMT) !== S_IFREG) return false;
  const access = flags & O_ACCMODE;
  const needed = (access === O_WRONLY ? 0 : READ) | (access !== O_RDONLY || flags & O_TRUNC ? WRITE : 0);
  const grants = (shift: number): boolean => ((file.mode >> shift) & needed) === needed;
  if (caller.uid === file.uid) return grants(6) || overridesModes(caller, file);

  if (flags & O_NOATIME) return false;
  // `fs.protected_regular` may forbid this even to root.
  const parent = await fileSystem.getAttributes(directory);
  if (parent.mode & STICKY && parent.uid !== file.uid) return false;
  if (overridesModes(caller, file)) return true;
  if ((await fileSystem.listXattrs(file.ino)).includes(ACCESS_ACL)) return false;
  // Any other caller may or may not have the file's group among its supplementary ones.
  return grants(3) && (caller.gid === file.gid || grants(0));
}

/** Root in a container may lack the capability. */
function overridesModes(caller: Request, file: Attributes): boolean {
  return caller.uid === 0 && new RequestCaller(caller).isCapable(Capability.DAC_OVERRIDE, file.uid);
}
