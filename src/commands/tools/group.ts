import type { CommandGroup } from '../command-group.js';

export const TOOLS: CommandGroup = {
  title: 'Tools',
  commands: {},
};
