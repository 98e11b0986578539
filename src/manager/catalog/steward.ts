import type { Replica } from '../../../cluster/raft/replica.js';
import type { SessionServer } from '../../../cluster/session/session-server.js';
import type { TokenManager } from '../../../cluster/tokens/token-manager.js';
import type { WriteGate } from '../../client/write-gate.js';
import type { Catalog } from '../../metadata/catalog.js';
import type { Command } from '../../metadata/commands.generated.js';
import type { Superblock } from '../../metadata/records.generated.js';
import type { Outcome } from '../../metadata/state-machine.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Reaper } from '../reaper.js';

/** What the work on filesets and snapshots needs of the manager. */
export interface Steward {
  readonly context: FileSystemContext;
  readonly replica: Replica<Outcome>;
  readonly link: SessionServer;
  readonly tokens: TokenManager;
  readonly reaper: Reaper;
  readonly gate: WriteGate;
  superblock(): Superblock;
  catalog(): Catalog;
  /** For a caller that has passed the gate. */
  apply(command: Command): Promise<Outcome>;
}
