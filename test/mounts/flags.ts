/** Linux's constants that Node lacks. */
import { constants } from 'node:fs';

export const MIB = 1 << 20;
export const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
export const Seek = { SET: 0, END: 2, DATA: 3, HOLE: 4 } as const;
export const Allocate = { RESERVE: 0, KEEP_SIZE: 1, PUNCH: 3, ZERO: 0x10 } as const;
export const Rename = { NO_REPLACE: 1, EXCHANGE: 2, WHITEOUT: 4 } as const;
export const Flock = { SHARED: 1, EXCLUSIVE: 2, TRY: 4, UNLOCK: 8 } as const;
export const Xattr = { CREATE: 1, REPLACE: 2 } as const;
/** The number of `/dev/null`. */
export const NULL_DEVICE = 0x103;
