import type { Timer } from '../../cluster/runtime/runtime.js';
import type { FileSystemHost } from '../node/file-system-host.js';
import { FsckService } from './fsck/service.js';
import { JobService } from './jobs/service.js';
import { Rebuilder } from './rebuilder.js';
import { serveSurveys } from './survey/service.js';

const TICK_MS = 1000;

/** One node's background work on one file system. */
export class Maintenance {
  private readonly rebuilder: Rebuilder;
  private readonly fsck: FsckService;
  private readonly jobs: JobService;
  private readonly stopSurveys: () => void;
  private timer: Timer;

  constructor(private readonly host: FileSystemHost) {
    this.rebuilder = new Rebuilder(host.context, () => host.member?.manager);
    this.fsck = new FsckService(host);
    this.jobs = new JobService(host);
    this.stopSurveys = serveSurveys(host);
    this.timer = this.nextTick();
  }

  stop(): void {
    this.timer.cancel();
    this.stopSurveys();
    for (const part of [this.jobs, this.fsck, this.rebuilder]) part.stop();
  }

  private nextTick(): Timer {
    return this.host.context.runtime.clock.after(TICK_MS, () => {
      this.timer = this.nextTick();
      this.rebuilder.tick();
      this.jobs.tick();
    });
  }
}
