import { constants } from 'node:os';

export type ErrnoName = keyof typeof constants.errno;

/** A failure that the application sees as an errno. */
export class FsError extends Error {
  readonly errno: number;

  constructor(
    readonly code: ErrnoName,
    message: string = code,
  ) {
    // These are everyday answers, and a stack trace would cost more than the operation.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
    this.errno = constants.errno[code];
  }
}
