import type { CommandGroup } from '../command-group.js';

export const MOUNTS: CommandGroup = {
  title: 'Mounts',
  commands: {},
};
