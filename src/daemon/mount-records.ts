/** What a node remembers of its mounts in `state.json`. Calls that change it must not overlap. */
import { readFileSync } from 'node:fs';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import type { MountEntry } from './admin-calls.js';
import type { LocalState } from './local-state.js';

/** `mountPoint` is where the file system was mounted last, and so where a crash leaves a dead mount. */
interface MountRecord extends MountEntry {
  readonly key?: string;
  /** Where this node mounts, for as long as the file system's default mount point stays `insteadOf`. */
  readonly own?: { readonly mountPoint: string; readonly insteadOf: string };
  /** Present while it is mounted, and so after a crash. */
  readonly live?: { readonly options: string; readonly bootId: string };
}

export interface MountPlan {
  readonly mountPoint: string;
  readonly options: string;
}

/** Outlasts a rename, and fits no later file system, even one that has the same name and number. */
export function keyOf({ id, nameSeed }: FileSystemConfig): string {
  return `${id}.${nameSeed}`;
}

export class MountRecords {
  constructor(private readonly state: Pick<LocalState, 'values' | 'update'>) {}

  /** Where this node mounts unless it is told otherwise. Empty if there is no such place. */
  usualPlace(fileSystem: FileSystemConfig): string {
    return ownPlace(this.find(fileSystem), fileSystem)?.mountPoint ?? fileSystem.mountPoint;
  }

  /** What `-A` asks of a node that starts. */
  automaticPlan(fileSystem: FileSystemConfig): MountPlan | undefined {
    const mountPoint = this.usualPlace(fileSystem);
    if (fileSystem.automaticMount === 'no' || !mountPoint) return undefined;
    return { mountPoint, options: fileSystem.mountOptions };
  }

  /** The mount that a daemon had when it died, unless the machine has been restarted since. */
  interruptedPlan(fileSystem: FileSystemConfig): MountPlan | undefined {
    const record = this.find(fileSystem);
    if (!record?.live || record.live.bootId !== bootId()) return undefined;
    return { mountPoint: record.mountPoint, options: record.live.options };
  }

  /** The place becomes the usual one if `adopt` is set, or if there is none. */
  mounted(fileSystem: FileSystemConfig, { mountPoint, options }: MountPlan, adopt: boolean): Promise<void> {
    const old = this.find(fileSystem);
    const adopted = mountPoint === fileSystem.mountPoint ? undefined : { mountPoint, insteadOf: fileSystem.mountPoint };
    const record: MountRecord = {
      fileSystem: fileSystem.name,
      mountPoint,
      key: keyOf(fileSystem),
      own: adopt || !this.usualPlace(fileSystem) ? adopted : ownPlace(old, fileSystem),
      live: { options, bootId: bootId() },
    };
    return this.save(old ? this.all().map((other) => (other === old ? record : other)) : [...this.all(), record]);
  }

  unmounted(keys: readonly string[]): Promise<void> {
    const isMeant = ({ key }: MountRecord): boolean => keys.some((candidate) => candidate === key);
    return this.save(this.all().map((record) => (isMeant(record) ? { ...record, live: undefined } : record)));
  }

  forget(fileSystem: FileSystemConfig): Promise<void> {
    return this.save(this.all().filter(({ key }) => key !== keyOf(fileSystem)));
  }

  /** Takes in renames, deletions and new default mount points. `fileSystems` must be up to date. */
  follow(fileSystems: readonly FileSystemConfig[]): Promise<void> {
    return this.save(
      this.all().flatMap((record) => {
        const fileSystem = fileSystems.find((candidate) => keyOf(candidate) === record.key);
        return fileSystem ? [{ ...record, fileSystem: fileSystem.name, own: ownPlace(record, fileSystem) }] : [];
      }),
    );
  }

  private all(): readonly MountRecord[] {
    return this.state.values.mounts;
  }

  private find(fileSystem: FileSystemConfig): MountRecord | undefined {
    return this.all().find(({ key }) => key === keyOf(fileSystem));
  }

  private async save(mounts: readonly MountRecord[]): Promise<void> {
    if (JSON.stringify(mounts) !== JSON.stringify(this.all())) await this.state.update({ mounts });
  }
}

function ownPlace(record: MountRecord | undefined, fileSystem: FileSystemConfig): MountRecord['own'] {
  return record?.own?.insteadOf === fileSystem.mountPoint ? record.own : undefined;
}

function bootId(): string {
  return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
}
