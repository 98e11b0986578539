/** The manager's side of advisory locks, for one term. It knows claims, and never who on a node owns a lock. */
import { messageOf, type Runtime } from '../runtime/runtime.js';
import type { Holder, HolderLink } from '../session/links.js';
import { FileArbiter } from './file-arbiter.js';
import { CLAIM, SURPLUS } from './lock-methods.js';
import type { LockDeclaration } from './locks.generated.js';

export interface LockManagerOptions {
  readonly link: HolderLink;
  readonly runtime: Runtime;
}

export class LockManager {
  private readonly files = new Map<number, FileArbiter>();

  constructor(private readonly options: LockManagerOptions) {
    const { link, runtime } = options;
    link.serve(CLAIM, (request, holder) => this.arbiterOf(request.ino).claim(holder, request));
    link.serve(SURPLUS, ({ inos }, holder) => {
      for (const ino of inos) {
        this.files
          .get(ino)
          ?.reclaim(holder)
          .catch((error) => runtime.log.debug(`the lock claim on inode ${ino} is kept: ${messageOf(error)}`));
      }
      return {};
    });
  }

  /** The number of inodes with a claim or a request. */
  get claimedFiles(): number {
    return this.files.size;
  }

  /** Replaces all claims of the holder. */
  declare(holder: Holder, declarations: readonly LockDeclaration[]): void {
    const declared = new Set(declarations.map(({ ino }) => ino));
    for (const [ino, file] of this.files) if (!declared.has(ino)) file.declare(holder, []);
    for (const { ino, ranges } of declarations) this.arbiterOf(ino).declare(holder, ranges);
  }

  /** The session has ended: its locks go to those who wait for them. */
  drop(holder: Holder): void {
    for (const file of this.files.values()) file.drop(holder);
  }

  private arbiterOf(ino: number): FileArbiter {
    let file = this.files.get(ino);
    if (!file) {
      file = new FileArbiter(ino, this.options.link, this.options.runtime.clock, () => this.files.delete(ino));
      this.files.set(ino, file);
    }
    return file;
  }
}
