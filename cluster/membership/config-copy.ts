import type { NodeId } from '../rpc/transport.js';
import type { Logger } from '../runtime/runtime.js';
import { nodeOf } from './cluster-view.js';
import type { ClusterConfig } from './config.generated.js';
import { checkFormat } from './config-rules.js';
import { heldBy } from './settings.js';

export interface ConfigCopyOptions {
  readonly self: NodeId;
  readonly config: ClusterConfig;
  readonly log: Logger;
  saveConfig(config: ClusterConfig): Promise<void>;
  onChange(): void;
  onFailure(error: unknown): void;
}

/** The newest committed configuration that this node has seen, from whichever source. */
export class ConfigCopy {
  private newest: ClusterConfig;
  private saved: ClusterConfig;
  private saving: Promise<void> = Promise.resolve();
  private stopped = false;

  constructor(private readonly options: ConfigCopyOptions) {
    checkFormat(options.config.format);
    this.newest = heldBy(options.self, options.config);
    this.saved = this.newest;
  }

  get current(): ClusterConfig {
    return this.newest;
  }

  adopt(config: ClusterConfig): void {
    const before = this.newest;
    if (this.stopped || config.version <= before.version || config.id !== before.id) return;
    try {
      checkFormat(config.format);
    } catch (error) {
      this.options.onFailure(error);
      return;
    }
    this.newest = heldBy(this.options.self, config);
    // Otherwise a save is queued already, and will pick this one up.
    if (this.saved === before) this.saving = this.saving.then(() => this.save());
    this.logMembers(before, config);
    this.options.onChange();
  }

  stop(): Promise<void> {
    this.stopped = true;
    return this.saving;
  }

  private async save(): Promise<void> {
    this.saved = this.newest;
    try {
      await this.options.saveConfig(this.saved);
    } catch (error) {
      this.options.onFailure(error);
    }
  }

  private logMembers(before: ClusterConfig, after: ClusterConfig): void {
    for (const { id, name, incarnation } of after.nodes) {
      if (incarnation === (nodeOf(before, id)?.incarnation ?? 0)) continue;
      if (incarnation === 0) this.options.log.info(`${name} is no longer active in the cluster`);
      else this.options.log.info(`${name} joined the cluster as incarnation ${incarnation}`);
    }
  }
}
