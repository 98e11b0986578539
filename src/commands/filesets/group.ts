import type { CommandGroup } from '../command-group.js';

export const FILESETS: CommandGroup = {
  title: 'Filesets',
  commands: {
    mmcrfileset: ['Create a fileset', () => import('./mmcrfileset.js')],
    mmlinkfileset: ['Give a fileset a path', () => import('./mmlinkfileset.js')],
    mmunlinkfileset: ["Take a fileset's path away, and keep its files", () => import('./mmunlinkfileset.js')],
    mmchfileset: ["Change a fileset's name, comment, inode limit or IAM mode", () => import('./mmchfileset.js')],
    mmlsfileset: ['Show filesets', () => import('./mmlsfileset.js')],
    mmdelfileset: ['Delete a fileset', () => import('./mmdelfileset.js')],
  },
};
