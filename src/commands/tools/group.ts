import type { CommandGroup } from '../command-group.js';

export const TOOLS: CommandGroup = {
  title: 'Tools',
  commands: {
    'install-commands': ['write the mm* commands into a directory', () => import('./install-commands.js')],
    'systemd-unit': ['print or install the unit that runs the daemon', () => import('./systemd-unit.js')],
    completion: ['print the completion script for a shell', () => import('./completion.js')],
    mmclidecode: ['decode a field of -Y output', () => import('./mmclidecode.js')],
  },
};
