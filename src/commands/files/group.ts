import type { CommandGroup } from '../command-group.js';

export const FILES: CommandGroup = {
  title: 'Files and I/O',
  commands: {
    mmlsattr: ["Show files' copies, pool and flags", () => import('./mmlsattr.js')],
    mmchattr: ["Change files' copies, pool or immutability", () => import('./mmchattr.js')],
    mmrestripefile: ["Move files' data to where it belongs", () => import('./mmrestripefile.js')],
    mmclone: ['Make, show and split clones of files', () => import('./mmclone.js')],
    mmgetacl: ["Show a file's ACL", () => import('../acls/mmgetacl.js')],
    mmputacl: ["Set a file's ACL", () => import('../acls/mmputacl.js')],
    mmeditacl: ["Change a file's ACL in an editor", () => import('../acls/mmeditacl.js')],
    mmdelacl: ["Delete a file's ACL, which leaves its mode", () => import('../acls/mmdelacl.js')],
    mmchqos: ['Limit the disk I/O of maintenance and of applications', () => import('./mmchqos.js')],
    mmlsqos: ['Show the I/O limits and the recent I/O', () => import('./mmlsqos.js')],
    mmfsctl: ['Suspend or resume a file system on all nodes', () => import('./mmfsctl.js')],
  },
};
