/** The options that mmcrfileset and mmchfileset share. */
import type { Command } from 'commander';
import type { FilesetAttributes } from '../../manager/catalog/catalog-protocol.generated.js';
import type { IamMode } from '../../metadata/catalog.generated.js';
import { at, oneOf } from '../../stanzas/mistakes.js';
import { inodeLimit } from '../file-systems/attribute-flags.js';

const IAM_MODES = {
  off: 'off',
  advisory: 'advisory',
  noncompliant: 'noncompliant',
  compliant: 'compliant',
  ad: 'advisory',
  nc: 'noncompliant',
  co: 'compliant',
} as const satisfies Record<string, IamMode>;
const PERMISSION_CHANGES = ['chmodOnly', 'setAclOnly', 'chmodAndSetAcl', 'chmodAndUpdateAcl'];

export interface AttributeOptions {
  readonly t?: string;
  readonly inodeLimit?: string;
  readonly iamMode?: string;
  readonly allowPermissionChange?: string;
  readonly allowPermissionInherit?: string;
  readonly p?: string;
}

export function addAttributeOptions(command: Command): Command {
  return command
    .option('-t <comment>', 'a comment, which mmlsfileset -L shows')
    .option(
      '--inode-limit <limit[:preallocate]>',
      'the most files and directories in an independent fileset and its dependents, such as 100K; 0 for no limit',
    )
    .option(
      '--iam-mode <advisory|noncompliant|compliant>',
      'the retention of immutable files; it can only be tightened',
    )
    .option('--allow-permission-change <mode>', 'chmodAndSetAcl or chmodAndUpdateAcl; no effect: both are allowed')
    .option('--allow-permission-inherit <mode>', 'inheritAclOnly or inheritAclAndAddMode; no effect: ACLs are POSIX')
    .option('-p <attribute>', 'an AFM attribute; refused');
}

export function readAttributes(options: AttributeOptions): { attributes: FilesetAttributes; notes: string[] } {
  const { t: comment, inodeLimit: limit, iamMode: mode, allowPermissionChange, allowPermissionInherit, p } = options;
  if (p !== undefined) throw new Error('-p sets attributes of AFM, which Shoal does not have');
  if (/^(cp|compliant-plus)$/i.test(mode ?? '')) throw new Error('the IAM mode compliant-plus is not supported');
  const notes: string[] = [];
  if (allowPermissionChange !== undefined) {
    const change = oneOf('--allow-permission-change', allowPermissionChange, PERMISSION_CHANGES);
    if (change.endsWith('Only')) throw new Error(`${change} is not supported: chmod and setfacl are always allowed`);
    notes.push('--allow-permission-change has no effect: chmod and setfacl are allowed, and chmod updates the ACL');
  }
  if (allowPermissionInherit !== undefined) {
    oneOf('--allow-permission-inherit', allowPermissionInherit, ['inheritAclOnly', 'inheritAclAndAddMode']);
    notes.push('--allow-permission-inherit has no effect: new files inherit as POSIX ACLs prescribe');
  }
  const inodes = limit === undefined ? undefined : at('--inode-limit', () => inodeLimit(limit));
  if (inodes?.note) notes.push(`--inode-limit ${inodes.note}`);
  const spellings = Object.keys(IAM_MODES) as (keyof typeof IAM_MODES)[];
  const iamMode = mode === undefined ? undefined : IAM_MODES[oneOf('IAM mode', mode, spellings)];
  return { attributes: { comment, maxInodes: inodes?.maxInodes, iamMode }, notes };
}
