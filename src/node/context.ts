import type { ClusterView } from '../../cluster/membership/cluster-view.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { NsdClient } from '../../cluster/nsd/nsd-client.js';
import type { Rpc } from '../../cluster/rpc/rpc.js';
import type { Runtime } from '../../cluster/runtime/runtime.js';

/** What a node gives to the parts that serve one file system. */
export interface FileSystemContext {
  readonly rpc: Rpc;
  readonly runtime: Runtime;
  readonly cluster: ClusterView;
  readonly nsds: NsdClient;
  /** Its current configuration. */
  fileSystem(): FileSystemConfig;
  /** The node cannot go on. */
  onFailure(error: Error): void;
}
