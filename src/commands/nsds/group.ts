import type { CommandGroup } from '../command-group.js';

export const NSDS: CommandGroup = {
  title: 'NSDs',
  commands: {
    mmcrnsd: ['label disks as NSDs', () => import('./mmcrnsd.js')],
    mmlsnsd: ['list the NSDs, their servers and their devices', () => import('./mmlsnsd.js')],
    mmchnsd: ['change the servers of NSDs', () => import('./mmchnsd.js')],
    mmdelnsd: ['delete free NSDs and wipe their labels', () => import('./mmdelnsd.js')],
  },
};
