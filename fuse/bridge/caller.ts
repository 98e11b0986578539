import { readFileSync } from 'node:fs';
import type { Caller } from '../file-system.js';
import type { Request } from '../wire/request.js';

export const Capability = { CHOWN: 0, DAC_OVERRIDE: 1, FOWNER: 3, FSETID: 4, LINUX_IMMUTABLE: 9 } as const;

/**
 * The thread behind a request. A request names only its user and group, so the rest comes from `/proc`, and only when
 * those two do not settle a question. A thread in a process namespace that cannot be seen from here has nothing more.
 */
export class RequestCaller implements Caller {
  constructor(
    private readonly request: Request,
    /** The capability that stands in for ownership in this request. */
    private readonly ownerCapability: number = Capability.FOWNER,
  ) {}

  actsAsOwner(uid: number): boolean {
    const own = this.request.uid;
    return own === uid || own === 0 || this.isCapable(this.ownerCapability, uid);
  }

  keepsSetGid(uid: number, gid: number): boolean {
    if (this.request.gid === gid || this.isCapable(Capability.FSETID, uid)) return true;
    return statusOf(this.request.threadId, 'Groups').split(' ').includes(`${gid}`);
  }

  /** A capability in a user namespace counts only towards the files of users that are mapped into it. */
  isCapable(capability: number, uid: number): boolean {
    if ((Number.parseInt(statusOf(this.request.threadId, 'CapEff').slice(-4), 16) & (1 << capability)) === 0)
      return false;
    return Array.from(readProcFile(this.request.threadId, 'uid_map').matchAll(/(\d+) +(\d+)$/gm)).some(
      ([, first, count]) => uid >= Number(first) && uid < Number(first) + Number(count),
    );
  }
}

export function processOf(thread: number): number {
  return Number(statusOf(thread, 'Tgid'));
}

function statusOf(thread: number, field: string): string {
  return new RegExp(`^${field}:\\t(.*)$`, 'm').exec(readProcFile(thread, 'status'))?.[1] ?? '';
}

function readProcFile(thread: number, file: string): string {
  try {
    return readFileSync(`/proc/${thread}/${file}`, 'latin1');
  } catch {
    return '';
  }
}
