import type { CommandGroup } from '../command-group.js';

export const DISKS: CommandGroup = {
  title: 'Disks and maintenance',
  commands: {
    mmlsdisk: ["show a file system's disks", () => import('./mmlsdisk.js')],
    mmfsck: ['check a file system, and repair it', () => import('./mmfsck.js')],
  },
};
