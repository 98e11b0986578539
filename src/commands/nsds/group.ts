import type { CommandGroup } from '../command-group.js';

export const NSDS: CommandGroup = {
  title: 'NSDs',
  commands: {},
};
