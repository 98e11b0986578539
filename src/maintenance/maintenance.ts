import type { FileSystemHost } from '../node/file-system-host.js';
import { FsckService } from './fsck/service.js';
import { Rebuilder } from './rebuilder.js';

/** One node's background work on one file system. */
export class Maintenance {
  private readonly rebuilder: Rebuilder;
  private readonly fsck: FsckService;

  constructor(host: FileSystemHost) {
    this.rebuilder = new Rebuilder(host.volume, () => host.member?.manager);
    this.fsck = new FsckService(host);
  }

  stop(): void {
    this.fsck.stop();
    this.rebuilder.stop();
  }
}
