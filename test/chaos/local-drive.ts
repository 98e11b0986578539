/** A node's own storage: ext4 in an image, so that it can lose power. */
import { mkdir, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type CleanUp, tool } from './system-tools.js';

const CANARY = 'unflushed';

/** EXT4_IOC_SHUTDOWN with EXT4_GOING_FLAGS_NOLOGFLUSH, just after a write that it has to drop. */
const CUT = `
import fcntl, os, struct, sys
for path in sys.argv[1:]:
    with open(path + '/${CANARY}', 'w') as file:
        file.write('${CANARY}')
    fcntl.ioctl(os.open(path, os.O_RDONLY), 0x8004587d, struct.pack('I', 2))
`;

export class LocalDrive {
  private readonly image: string;
  private mounted = false;

  constructor(readonly path: string) {
    this.image = `${path}.ext4`;
  }

  /** From now on nothing more reaches the images. */
  static async cutPower(drives: readonly LocalDrive[]): Promise<void> {
    await tool('python3', '-c', CUT, ...drives.map(({ path }) => path));
  }

  async create(sizeBytes: number, cleanUp: CleanUp): Promise<void> {
    await mkdir(this.path);
    await writeFile(this.image, '', { flag: 'wx' });
    cleanUp.add(() => rm(this.image));
    await truncate(this.image, sizeBytes);
    await tool('mkfs.ext4', '-q', '-b', '4096', '-E', 'lazy_journal_init=1', this.image);
    cleanUp.add(() => this.unmount());
    await this.mount();
  }

  /** Resolves with whether the cut dropped the last write before it. */
  async restorePower(): Promise<boolean> {
    await this.unmount();
    await this.mount();
    const canary = join(this.path, CANARY);
    const left = await readFile(canary, 'utf8').catch((error) =>
      error.code === 'ENOENT' ? '' : Promise.reject(error),
    );
    await rm(canary, { force: true });
    return left !== CANARY;
  }

  private async mount(): Promise<void> {
    // Always a new device: another mount namespace may keep the old one's dead file system alive.
    const device = await tool('losetup', '--find', '--show', this.image);
    try {
      await tool('mount', '-t', 'ext4', '-o', 'noinit_itable', device, this.path);
      this.mounted = true;
    } finally {
      // A device in use goes when it is unmounted.
      await tool('losetup', '--detach', device);
    }
  }

  private async unmount(): Promise<void> {
    if (this.mounted) await tool('umount', '--lazy', this.path);
    this.mounted = false;
  }
}
