import type { CommandGroup } from '../command-group.js';

export const DISKS: CommandGroup = {
  title: 'Disks and maintenance',
  commands: {
    mmlsdisk: ["show a file system's disks", () => import('./mmlsdisk.js')],
    mmadddisk: ['add disks to a file system', () => import('./mmadddisk.js')],
    mmdeldisk: ['move the data off disks, and take them out of a file system', () => import('./mmdeldisk.js')],
    mmrpldisk: ['replace a disk by another', () => import('./mmrpldisk.js')],
    mmchdisk: ['suspend, resume, stop or start disks, or change their roles', () => import('./mmchdisk.js')],
    mmrestripefs: ['rebalance data, or restore its copies and placement', () => import('./mmrestripefs.js')],
    mmfileid: ['find the files that use a disk, or whose data is lost', () => import('./mmfileid.js')],
    mmfsck: ['check a file system, and repair it', () => import('./mmfsck.js')],
    scrub: ['read every copy of all data, and repair the bad ones', () => import('./scrub.js')],
    jobs: ['show long-running work, or cancel it', () => import('./jobs.js')],
  },
};
