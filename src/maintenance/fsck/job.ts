import type { Volume } from '../../client/volume.js';
import type { Manager } from '../../manager/manager.js';
import type { FileSystemContext } from '../../node/context.js';

/** One check on one manager. */
export interface Job {
  readonly context: FileSystemContext;
  readonly volume: Volume;
  readonly manager: Manager;
  readonly repair: boolean;
  /** For mmcheckquota. */
  readonly usageOnly: boolean;
  /** Throws once the manager has changed or the caller has gone. */
  requireWanted(): void;
  /** While repairs are made: whether filesets have since been restored, linked, unlinked or deleted. */
  isOutdated?(): boolean;
}
