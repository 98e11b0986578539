import type { Ino, Usage } from '../../fuse/file-system.js';
import { roomMethod } from '../manager/quota/protocol.js';
import type { Room } from '../manager/quota/quota-protocol.generated.js';
import type { Session } from './session.js';

/** What `df` shows at an inode: the file system, or with `--filesetdf` the limits of the inode's fileset. */
export async function usageAt(session: Session, ino: Ino): Promise<Usage> {
  const whole = await session.usage();
  const { filesetDf } = session.ops.context.fileSystem();
  const fileset = filesetDf ? await session.link.call(roomMethod, { id: ino }) : {};
  const within = (room: Room | undefined, total: number, free: number): [total: number, free: number] =>
    room ? [room.used + Math.min(room.free, free), Math.min(room.free, free)] : [total, free];
  const [totalBytes, freeBytes] = within(fileset.bytes, whole.totalBytes, whole.freeBytes);
  const [totalInodes, freeInodes] = within(fileset.inodes, whole.usedInodes + whole.freeInodes, whole.freeInodes);
  return { totalBytes, freeBytes, totalInodes, freeInodes };
}
