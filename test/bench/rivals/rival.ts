import type { Packages } from '../packages.js';
import type { Site } from './site.js';

export interface Rival {
  readonly title: string;
  readonly packages: Packages;
  /** A command that prints the version. */
  readonly versionCommand: readonly string[];
  /** Starts three storage servers that keep two copies, with default settings, and mounts at both of `site.mounts`. */
  start(site: Site): Promise<void>;
}
