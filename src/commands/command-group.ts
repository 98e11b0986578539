import type { Command } from 'commander';

export interface CommandModule {
  /** Adds the arguments, the options and the action. */
  define(command: Command): void;
}

/** Commands that belong together. Only the one that runs is loaded. */
export interface CommandGroup {
  readonly title: string;
  readonly commands: Record<string, readonly [summary: string, load: () => Promise<CommandModule>]>;
}
