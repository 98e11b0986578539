/** The ioctls behind `chattr` and `lsattr`. The kernel passes them on, but does not enforce the flags on FUSE. */
import { FsError } from '../errno.js';
import type { Ino, Protection, Result } from '../file-system.js';
import { after } from '../result.js';
import { FSXATTR_BYTES, INODE_FLAGS, INODE_XFLAGS, Ioctl } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { Capability, RequestCaller } from './caller.js';
import type { Context, Operation } from './context.js';

/** `fuse_ioctl_out`, all zeros for success. */
const RESULT_BYTES = 16;

type Bits = Readonly<Record<keyof Protection, number>>;

export const control: Operation = (context, request, ino) => {
  const command = request.skip(12).u32();
  const replyBytes = request.skip(12).u32();
  if (command === Ioctl.GETFLAGS) return show(context, request, ino, INODE_FLAGS, replyBytes);
  if (command === Ioctl.FSGETXATTR) return show(context, request, ino, INODE_XFLAGS, FSXATTR_BYTES);
  if (command === Ioctl.SETFLAGS) return change(context, request, ino, INODE_FLAGS, request.u32());
  if (command !== Ioctl.FSSETXATTR) throw new FsError('ENOTTY');
  const flags = request.u32();
  const [extentSize, project, copyExtentSize] = [request.u32(), request.skip(4).u32(), request.u32()];
  if (extentSize || project || copyExtentSize) throw new FsError('ENOTSUP');
  return change(context, request, ino, INODE_XFLAGS, flags);
};

function show({ fileSystem, device }: Context, request: Request, ino: Ino, bits: Bits, bytes: number): Result<void> {
  return after(fileSystem.getProtection(ino), ({ immutable, appendOnly }) => {
    const flags = (immutable ? bits.immutable : 0) | (appendOnly ? bits.appendOnly : 0);
    const reply = device.compose().zeros(RESULT_BYTES).u32(flags);
    device.reply(request, reply.zeros(bytes - 4));
  });
}

function change(context: Context, request: Request, ino: Ino, bits: Bits, flags: number): Result<void> {
  const { fileSystem, device, cache } = context;
  if (flags & ~(bits.immutable | bits.appendOnly)) throw new FsError('ENOTSUP');
  const protection = { immutable: (flags & bits.immutable) !== 0, appendOnly: (flags & bits.appendOnly) !== 0 };
  // The kernel has checked this, but against flags that another node may have changed since.
  const privileged = request.uid === 0 || new RequestCaller(request).isCapable(Capability.LINUX_IMMUTABLE, 0);
  return after(fileSystem.setProtection(ino, protection, privileged), () => {
    cache.attributesChanged(ino);
    device.reply(request, device.compose().zeros(RESULT_BYTES));
  });
}
