import type { CommandGroup } from '../command-group.js';

export const FILES: CommandGroup = {
  title: 'Files and I/O',
  commands: {},
};
