import type { CommandGroup } from '../command-group.js';

export const MOUNTS: CommandGroup = {
  title: 'Mounts',
  commands: {
    mmmount: ['mount file systems', () => import('./mmmount.js')],
    mmumount: ['unmount file systems and commit what was written', () => import('./mmumount.js')],
    mmlsmount: ['show which nodes have mounted file systems', () => import('./mmlsmount.js')],
    'mount.shoal': ['mount for mount(8) and /etc/fstab', () => import('./mount-helper.js')],
  },
};
