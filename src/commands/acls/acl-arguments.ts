import { InvalidArgumentError, Option } from 'commander';
import type { AclFile } from './acl-file.js';

export const FILE_HELP = 'a file or directory in a mount of this node';

export function kindOption(): Option {
  return new Option('-k <kind>', 'posix or native, which are the same: all ACLs are POSIX ACLs').argParser((kind) => {
    if (kind === 'posix' || kind === 'native') return kind;
    throw new InvalidArgumentError(kind === 'nfs4' ? 'Shoal has only POSIX ACLs.' : 'Give posix or native.');
  });
}

/** The library for system calls is slow to load, so help does without it. */
export async function openAcl(path: string, isDefault: boolean | undefined): Promise<AclFile> {
  const { AclFile } = await import('./acl-file.js');
  return new AclFile(path, isDefault);
}
