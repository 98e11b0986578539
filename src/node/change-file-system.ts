/** Changing and deleting a file system. Both go by its id, so a renaming in between cannot redirect them. */
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { FileSystemConfig } from '../../cluster/membership/file-system-config.generated.js';
import { isUp } from '../../cluster/nsd/serving.js';
import { releaseDisk } from './disk-roles.js';
import { type Attributes, setAttributes } from './file-system-attributes.js';
import type { Node } from './node.js';

export type AttributeChanges = Omit<Attributes, 'maxDataCopies' | 'maxMetadataCopies'>;

/** Resolves with notes for the user. */
export async function changeFileSystem(node: Node, id: number, changes: AttributeChanges): Promise<string[]> {
  let notes: string[] = [];
  await node.membership.change((config) => {
    notes = setAttributes(config, fileSystemWithId(config, id), changes);
  });
  await node.spreadConfig();
  return notes;
}

/** Frees its disks, and resolves with their names. Each node deletes its part when it hears of this. */
export async function deleteFileSystem(node: Node, id: number, despiteDownDisks: boolean): Promise<string[]> {
  let freed: string[] = [];
  await node.membership.change((config) => {
    const fileSystem = fileSystemWithId(config, id);
    const disks = config.nsds.filter((disk) => disk.fileSystem === id);
    const down = disks.filter((disk) => !isUp(config, disk)).map(({ name }) => name);
    if (down.length > 0 && !despiteDownDisks) {
      throw new Error(`disks of ${fileSystem.name} are down (${down.join(', ')}): -p deletes it all the same`);
    }
    for (const disk of disks) releaseDisk(config, disk);
    config.fileSystems = config.fileSystems.filter((other) => other !== fileSystem);
    freed = disks.map(({ name }) => name);
  });
  await node.spreadConfig();
  return freed;
}

function fileSystemWithId(config: ClusterConfig, id: number): FileSystemConfig {
  const fileSystem = config.fileSystems.find((candidate) => candidate.id === id);
  if (!fileSystem) throw new Error('the file system has just been deleted');
  return fileSystem;
}
