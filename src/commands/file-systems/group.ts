import type { CommandGroup } from '../command-group.js';

export const FILE_SYSTEMS: CommandGroup = {
  title: 'File systems',
  commands: {
    mmdf: ["show a file system's free space", () => import('./mmdf.js')],
  },
};
