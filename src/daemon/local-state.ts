import { join } from 'node:path';
import { ClusterConfig, type NodeConfig } from '../../cluster/membership/config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import type { Address, MountEntry } from './admin-calls.js';
import { readVersioned, writeVersioned } from './durable-file.js';
import { HOME_FILES } from './home.js';

const FORMAT = 1;

export interface Member {
  readonly self: NodeId;
  readonly config: ClusterConfig;
}

export type Whereabouts = Pick<NodeConfig, 'host' | 'port' | 'peerId'>;

/** See addresses.ts. */
export interface Move {
  readonly node: NodeId;
  readonly to: Whereabouts;
  /** It holds only while the configuration has one of these for the node. */
  readonly replaces: readonly string[];
}

interface Values {
  readonly listen?: Address;
  /** Absent until the node is in a cluster. */
  readonly member?: Member;
  /** See mount-records.ts. */
  readonly mounts: readonly MountEntry[];
  readonly moves?: readonly Move[];
  /** The parts of its configured address that were last seen to lead straight to this daemon. */
  readonly reachedAt?: Partial<Address>;
}

/** The configuration is kept as a protobuf, in base64, so that it gains fields as messages do. */
type Stored = Omit<Values, 'member'> & { readonly member?: { readonly self: NodeId; readonly config: string } };

/** What a daemon remembers outside its stores. Only the holder of the directory's lock may change it. */
export class LocalState {
  private writing: Promise<unknown> = Promise.resolve();

  static read(home: string): Promise<LocalState> {
    return LocalState.readFile(join(home, HOME_FILES.state));
  }

  static async readFile(path: string): Promise<LocalState> {
    const { member, mounts, ...rest } = (await readVersioned<Stored>(path, FORMAT)) ?? { mounts: [] };
    try {
      const decoded = member && { ...member, config: ClusterConfig.decode(Buffer.from(member.config, 'base64')) };
      return new LocalState(path, { ...rest, member: decoded, mounts: [...mounts] });
    } catch (error) {
      throw new Error(`${path} is damaged: ${messageOf(error)}`);
    }
  }

  private constructor(
    private readonly path: string,
    private durable: Values,
  ) {}

  get values(): Values {
    return this.durable;
  }

  /** `values` shows the change once it is durable. */
  update(change: Partial<Values> | ((values: Values) => Partial<Values>)): Promise<void> {
    const written = this.writing.then(async () => {
      const next = { ...this.durable, ...(typeof change === 'function' ? change(this.durable) : change) };
      const { member } = next;
      const encoded = member && { ...member, config: ClusterConfig.encode(member.config).toString('base64') };
      await writeVersioned(this.path, FORMAT, { ...next, member: encoded } satisfies Stored);
      this.durable = next;
    });
    this.writing = written.catch(() => {}); // The caller is told.
    return written;
  }
}
