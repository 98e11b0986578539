import type { CommandGroup } from '../command-group.js';

export const FILE_SYSTEMS: CommandGroup = {
  title: 'File systems',
  commands: {
    mmcrfs: ['create a file system on free NSDs', () => import('./mmcrfs.js')],
    mmchfs: ["change a file system's attributes", () => import('./mmchfs.js')],
    mmlsfs: ["show a file system's attributes", () => import('./mmlsfs.js')],
    mmdelfs: ['delete a file system, and free its NSDs', () => import('./mmdelfs.js')],
    mmlspool: ["show a file system's storage pools", () => import('./mmlspool.js')],
    mmdf: ["show a file system's free space", () => import('./mmdf.js')],
  },
};
