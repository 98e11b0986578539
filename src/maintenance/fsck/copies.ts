import { isUp } from '../../../cluster/nsd/serving.js';
import { readCopies } from '../../client/data/copies.js';
import { isBroken, lacksPossibleCopy } from '../../client/data/copy-plan.js';
import { extentKey, extentKeys, idOfKey, kindOfKey } from '../../metadata/keys.js';
import { sameCopies } from '../../metadata/mutation.js';
import { ExtentRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { type Disks, diskName, disksOf, faultOfCopy, isWellFormed, replaceCopies } from './extents.js';
import type { Job } from './job.js';
import type { Round } from './round.js';

const PARALLEL_READS = 4;
const MAX_SUSPECTS = 100_000;
/** An extent that keeps moving is being rewritten from verified data. */
const MAX_LOOKS = 3;
/** Unanswered reads in a row after which a disk counts as down. */
const MAX_SILENCES = 2 * PARALLEL_READS;

/** Reads every copy of every extent once. Later rounds read only the extents that had a problem. */
export class CopyCheck {
  /** Absent if all extents are to be read. */
  private suspects: Set<number> | undefined;
  /** Copies by disk. */
  private readonly unchecked = new Map<number, number>();
  private readonly silences = new Map<number, number>();

  constructor(private readonly job: Job) {}

  async check(round: Round): Promise<void> {
    const disks = disksOf(this.job);
    const suspects = new Set<number>();
    const checkAll = async (ids: IterableIterator<number>): Promise<void> => {
      const work = async (): Promise<void> => {
        for (const id of ids) {
          this.job.requireWanted();
          if (!(await this.checkExtent(round, disks, id)) && suspects.size < MAX_SUSPECTS) suspects.add(id);
        }
      };
      await Promise.all(Array.from({ length: PARALLEL_READS }, work));
    };
    if (this.suspects) await checkAll(this.suspects.values());
    else {
      this.unchecked.clear();
      for await (const page of round.pages(extentKeys)) {
        await checkAll(page.flatMap(([key]) => (kindOfKey(key) ? idOfKey(key) : [])).values());
      }
    }
    this.suspects = suspects.size < MAX_SUSPECTS ? suspects : undefined;
    for (const [disk, count] of this.unchecked) {
      const text = `${diskName(disks, disk)} is down or does not answer: ${count} copies on it are unchecked`;
      round.findings.add({ subject: `unchecked ${disk}`, text });
    }
  }

  /** The snapshot does not keep the disks from changing, so it is the live record that says where the copies are. */
  private live(id: number): ExtentRecord | undefined {
    return decodeIfSound(this.job.manager.replica.state.get(extentKey(id)), ExtentRecord);
  }

  private answers(disk: number): boolean {
    const config = this.job.context.cluster.config();
    const now = config.nsds.find(({ id }) => id === disk);
    return now !== undefined && isUp(config, now) && (this.silences.get(disk) ?? 0) < MAX_SILENCES;
  }

  /** Returns false if it reported a problem. */
  private async checkExtent(round: Round, disks: Disks, id: number): Promise<boolean> {
    const { cluster, fileSystem } = this.job.context;
    for (let looks = 0; looks < MAX_LOOKS; looks++) {
      const extent = this.live(id);
      if (!extent || extent.inline.length > 0 || !isWellFormed(extent)) return true;
      if (isBroken(extent)) {
        const text =
          'its data was lost with a deleted disk; delete or overwrite the file, and the snapshots that hold it';
        round.findings.add({ subject: `copies ${id}`, extent: id, text });
        return false;
      }
      const placed = extent.copies.filter((copy) => !faultOfCopy(disks, extent, copy));
      const copies = placed.filter(({ disk }) => this.answers(disk));
      const read = { id, extent, copies, offset: 0, length: extent.length, all: true };
      const { data, bad, silent } = await readCopies(this.job.context.nsds, read);
      for (const copy of copies) {
        this.silences.set(copy.disk, silent.includes(copy) ? (this.silences.get(copy.disk) ?? 0) + 1 : 0);
      }
      if (!sameCopies(this.live(id)?.copies ?? [], extent.copies)) continue;

      const unread = placed.filter((copy) => !copies.includes(copy) || silent.includes(copy));
      if (!this.suspects) for (const { disk } of unread) this.unchecked.set(disk, (this.unchecked.get(disk) ?? 0) + 1);
      const faults = bad.map(({ disk }) => `its copy on ${diskName(disks, disk)} is unreadable or fails its checksums`);
      if (lacksPossibleCopy(cluster.config(), fileSystem(), extent))
        faults.push(`it has ${extent.copies.length} of ${extent.wantedCopies} copies`);
      if (faults.length === 0) return true;
      if (!data) faults.push(unread.length > 0 ? 'no good copy is in reach' : 'no good copy is left');
      const fix = data && replaceCopies(id);
      round.findings.add({ subject: `copies ${id}`, extent: id, text: faults.join('; '), fix });
      return false;
    }
    return true;
  }
}
