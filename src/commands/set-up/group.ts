import type { CommandGroup } from '../command-group.js';

export const SET_UP: CommandGroup = {
  title: 'Set-up',
  commands: {
    daemon: ['run a node in the foreground', () => import('./daemon.js')],
    demo: ['start or stop a cluster on this machine', () => import('./demo.js')],
    container: ['run a node that sets itself up, or check its health', () => import('./container.js')],
  },
};
