import { RpcError } from '../rpc/method.js';
import { messageOf, type Runtime } from '../runtime/runtime.js';
import type { ManagerLink } from '../session/links.js';
import { joinRuns } from './bitmap.js';
import { CreditAccount } from './credit-account.js';
import { samePlacement } from './pools.js';
import type { DiskRuns, Placement, Run, SpaceHoldings, SpaceRequest } from './space.generated.js';
import { leaseSpaceMethod, recallMethod, reclaimMethod, unitsIn } from './space.js';

/** Others may take what a reclaim has freed, so ENOSPC takes more than one refusal. */
const RECLAIM_ROUNDS = 2;

type Wish = Partial<Omit<SpaceRequest, 'held'>>;

/** One session's credit and runs. Every request states all that it holds, so a lost message leaks nothing. */
export class SpaceClient {
  /** As of the last reply. */
  readonly freeBytes = new Map<number, number>();
  private readonly accounts: CreditAccount[] = [];
  private readonly unusedRuns = new Map<number, Run[]>();
  private readonly takenRuns = new Set<DiskRuns>();
  private readonly abandonedRuns = new Set<DiskRuns>();
  private lastRequest: Promise<unknown> = Promise.resolve();

  /** `settle` commits the journal and gives back deleted inodes. */
  constructor(
    private readonly link: ManagerLink,
    private readonly runtime: Runtime,
    settle: () => Promise<void>,
  ) {
    link.serve(recallMethod, async ({ thorough }) => {
      if (thorough) await settle();
      await link.persist(() =>
        this.inTurn(() => {
          if (thorough) for (const account of this.accounts) account.unspentBytes = 0;
          this.unusedRuns.clear();
          return this.request({});
        }),
      );
      return {};
    });
  }

  account(placement: Placement): CreditAccount {
    for (const account of this.accounts) if (samePlacement(account.placement, placement)) return account;
    const account = new CreditAccount(placement, this.topUp);
    this.accounts.push(account);
    return account;
  }

  /** Resolves once the account has had the bytes. Rejects with `no-space`. */
  async obtainCredit(account: CreditAccount, bytes: number, replacing: boolean): Promise<void> {
    const { placement } = account;
    const ask = async (): Promise<boolean> => {
      const missing = bytes - account.unspentBytes;
      if (missing > 0) await this.request({ credit: { placement, bytes: missing }, replacing });
      return account.has(bytes);
    };
    for (let round = 0; !(await this.link.persist(() => this.inTurn(ask))); round++) {
      if (round === RECLAIM_ROUNDS) throw new RpcError('no-space', 'the file system is full');
      await this.reclaim(true);
    }
  }

  /** One attempt. The runs stay leased until `release`. `undefined` if the disk has no room. */
  async takeRuns(disk: number, units: number): Promise<DiskRuns | undefined> {
    return (
      this.takeUnused(disk, units) ??
      this.inTurn(async () => {
        const missing = units - unitsIn(this.unusedRuns.get(disk) ?? []);
        if (missing > 0) await this.request({ disk, units });
        return this.takeUnused(disk, units);
      })
    );
  }

  /** The runs are committed, or unwanted and safe from late writes. */
  release(taken: DiskRuns): void {
    this.takenRuns.delete(taken);
    this.abandonedRuns.delete(taken);
  }

  /** The runs will not be committed. They stay leased until `release`. */
  abandon(taken: DiskRuns): void {
    if (this.takenRuns.delete(taken)) this.abandonedRuns.add(taken);
  }

  async reclaim(thorough: boolean): Promise<void> {
    await this.link.persist(() => this.link.attempt(reclaimMethod, () => ({ thorough })));
  }

  holdings(): SpaceHoldings {
    const byDisk = new Map([...this.unusedRuns].map(([disk, runs]) => [disk, [...runs]]));
    for (const { disk, runs } of this.takenRuns) {
      if (!byDisk.get(disk)?.push(...runs)) byDisk.set(disk, [...runs]);
    }
    const disks = [...byDisk].map(([disk, runs]) => ({ disk, runs: joinRuns(runs) }));
    const credits = this.accounts.map((each) => ({
      placement: each.placement,
      bytes: each.unspentBytes + each.spentBytes,
    }));
    return { credits, disks, abandoned: [...this.abandonedRuns] };
  }

  private takeUnused(disk: number, units: number): DiskRuns | undefined {
    const unused = this.unusedRuns.get(disk) ?? [];
    if (unitsIn(unused) < units) return undefined;
    const taken: DiskRuns = { disk, runs: [] };
    for (let left = units; left > 0; ) {
      const { start, count } = unused[0] as Run;
      if (count <= left) unused.shift();
      else unused[0] = { start: start + left, count: count - left };
      taken.runs.push({ start, count: Math.min(count, left) });
      left -= count;
    }
    this.takenRuns.add(taken);
    return taken;
  }

  private readonly topUp = ({ placement }: CreditAccount): void => {
    this.inTurn(() => this.request({ credit: { placement, bytes: 1 } })).catch((error) =>
      this.runtime.log.debug(`could not lease space ahead: ${messageOf(error)}`),
    );
  };

  /** Requests go one at a time, or a later one would disown the grant of an earlier one. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.lastRequest.then(work);
    this.lastRequest = result.catch(() => {}); // The caller gets the error.
    return result;
  }

  private async request(wish: Wish): Promise<void> {
    const { credit, replacing = false, disk = 0, units = 0 } = wish;
    const build = (): SpaceRequest => ({ held: this.holdings(), credit, replacing, disk, units });
    const grant = await this.link.attempt(leaseSpaceMethod, build);
    if (credit) this.account(credit.placement).receive(grant.creditBytes);
    if (grant.runs.length > 0)
      this.unusedRuns.set(disk, joinRuns([...(this.unusedRuns.get(disk) ?? []), ...grant.runs]));
    for (const free of grant.free) this.freeBytes.set(free.disk, free.bytes);
  }
}
