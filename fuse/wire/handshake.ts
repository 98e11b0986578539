import type { Message } from './message.js';
import {
  type Features,
  InitFlag,
  InitFlag2,
  MAJOR_VERSION,
  MAX_TRANSFER_BYTES,
  MINOR_VERSION,
  OLDEST_MINOR_VERSION,
} from './protocol.js';
import type { Request } from './request.js';

/**
 * Left out on purpose: the writeback cache, with which the kernel would own the size, and NO_OPENDIR_SUPPORT, with
 * which it would cache listings and check them only against the directory's mtime.
 */
const WANTED = Object.values(InitFlag).reduce((all, flag) => all | flag, 0);
const WANTED_2 = InitFlag2.HAS_EXPIRE_ONLY | InitFlag2.DIRECT_IO_ALLOW_MMAP;
const MAX_BACKGROUND_REQUESTS = 128;
const CONGESTION_REQUESTS = 96;
const TIME_GRANULARITY_NS = 1;
const SMALLEST_PAGE_BYTES = 4096;

/** Reads `fuse_init_in` and writes `fuse_init_out`. */
export function negotiate(request: Request, reply: Message): Features {
  const major = request.u32();
  const minor = request.u32();
  if (major !== MAJOR_VERSION || minor < OLDEST_MINOR_VERSION) {
    throw new Error(`the kernel speaks FUSE ${major}.${minor}, which is too old: use Linux 5.13 or later`);
  }
  const readAheadBytes = request.u32();
  const flags = request.u32() & WANTED;
  const flags2 = flags & InitFlag.INIT_EXT ? request.u32() & WANTED_2 : 0;

  reply.u32(MAJOR_VERSION).u32(Math.min(minor, MINOR_VERSION)).u32(readAheadBytes).u32(flags);
  reply.u16(MAX_BACKGROUND_REQUESTS).u16(CONGESTION_REQUESTS).u32(MAX_TRANSFER_BYTES).u32(TIME_GRANULARITY_NS);
  reply.u16(MAX_TRANSFER_BYTES / SMALLEST_PAGE_BYTES);
  reply.u16(0).u32(flags2).zeros(28);
  return {
    expireOnly: (flags2 & InitFlag2.HAS_EXPIRE_ONLY) !== 0,
    directMmap: (flags2 & InitFlag2.DIRECT_IO_ALLOW_MMAP) !== 0,
  };
}
