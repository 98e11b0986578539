/** Four nodes work against one user's limits while nodes and managers fail. */
import test from 'ava';
import { QuotaShares } from '../../../src/client/quota-shares.js';
import { ShareLedger } from '../../../src/manager/quota/share-ledger.js';
import { accountKey } from '../../../src/metadata/keys.js';
import { accountOf, WHOLE_FILE_SYSTEM } from '../../../src/metadata/quota.js';
import { UsageRecord } from '../../../src/metadata/records.generated.js';
import { SimCluster } from '../../sim/cluster.js';
import { Paths } from '../../sim/paths.js';
import { seededRandom } from '../../sim/scheduler.js';
import { createAllAs, createAs, fillAs, limit, PAGE, quotaOf, setAttributes, writeAs } from './quota-steps.js';

const SEEDS = Number(process.env.QUOTA_SEEDS ?? 10);
const MAX_SEEDS_TO_NOTICE = 40;
const USER = 1501;
const LIMITS = { hardBytes: 400 * PAGE, hardInodes: 60 };
const USAGE_KEY = accountKey(accountOf('u', WHOLE_FILE_SYSTEM, USER));
const FAULTS = 4;
/** Besides EDQUOT, what a call may meet while nodes fail. */
const EXCUSED = ['ENOENT', 'ESTALE', 'EIO', 'ETIMEDOUT'];

class Trial {
  private readonly random: () => number;
  private files = 0;
  private working = true;
  refusals = 0;
  /** The first thing that went wrong. */
  failure: string | undefined;

  constructor(
    private readonly cluster: SimCluster,
    seed: number,
  ) {
    this.random = seededRandom(seed);
  }

  async run(): Promise<void> {
    const { cluster } = this;
    await setAttributes(cluster);
    await limit(cluster, 'user', USER, LIMITS);
    const admin = new Paths(cluster.hosts[0].fs);
    for (const { id } of cluster.hosts) await admin.mkdir(`${id}`);
    await admin.fs.syncDirectory(admin.fs.root);
    const work = [this.watch(), ...cluster.hosts.map((host) => this.work(host))];
    for (let count = 0; count < FAULTS && !this.failure; count++) await this.fault();
    this.working = false;
    await Promise.all(work);
    if (!this.failure) await this.useTheRest();
  }

  private below(bound: number): number {
    return Math.floor(this.random() * bound);
  }

  private async watch(): Promise<void> {
    for (; this.working; await this.cluster.sleep(5)) this.checkUsage();
  }

  private checkUsage(): void {
    const stored = this.cluster.manager()?.host.member.replica.state.get(USAGE_KEY);
    const { bytes = 0, inodes = 0 } = stored ? UsageRecord.decode(stored) : {};
    if (bytes > LIMITS.hardBytes || inodes > LIMITS.hardInodes) {
      this.failure ??= `the limit was passed: ${bytes / PAGE} pages in ${inodes} inodes`;
    }
  }

  private async work(host): Promise<void> {
    for (; this.working; await this.cluster.sleep(this.below(60))) {
      if (!host.isServing) continue;
      await host.call(() => this.step(new Paths(host.fs), `${host.id}`)).catch((error) => this.excuse(error));
    }
  }

  private async step(paths: Paths, directory: string): Promise<void> {
    const path = `${directory}/${this.files++}`;
    const pages = 1 + this.below(14);
    const choice = this.below(10);
    if (choice < 4) return writeAs(paths, path, USER, pages);
    if (choice < 5) {
      const handle = await createAs(paths, path, USER);
      return paths.fs.allocate(handle, 0, pages * PAGE, 0).finally(() => paths.fs.release(handle));
    }
    if (choice < 6) {
      await writeAs(paths, path, 0, pages);
      return void (await paths.fs.setAttributes(await paths.resolve(path), { uid: USER }));
    }
    const names = await paths.list(directory);
    if (names.length > 0) await paths.unlink(`${directory}/${names[this.below(names.length)]}`);
  }

  private async fault(): Promise<void> {
    const { cluster } = this;
    await cluster.sleep(200 + this.below(1000));
    // Large shares are out only while there is room.
    if (this.below(3) > 0) {
      await this.makeRoom(Number.POSITIVE_INFINITY);
      await cluster.sleep(this.below(200));
    }
    const host = this.below(2) === 0 ? cluster.manager() : cluster.hosts[this.below(cluster.hosts.length)];
    const choice = this.below(5);
    if (choice < 2) {
      host.kill();
      await cluster.sleep(this.below(8000));
      await host.start();
    } else if (choice < 3) {
      host.process.pause();
      await cluster.sleep(this.below(8000));
      host.process.resume();
    } else if (choice < 4) await host.host.moveManager(0).catch(() => {});
    else {
      cluster.network.faults = { loss: 0.01, duplication: 0.05, reordering: 0.1 };
      await cluster.sleep(1000);
      cluster.network.faults = { loss: 0, duplication: 0, reordering: 0 };
    }
    while (!cluster.isWhole()) await cluster.sleep(50);
  }

  private async makeRoom(filesOfEachNode: number): Promise<void> {
    const paths = new Paths(this.cluster.hosts[0].fs);
    const remove = (path) => paths.unlink(path).catch((error) => this.excuse(error));
    for (const { id } of this.cluster.hosts) {
      for (const name of (await paths.list(`${id}`)).slice(0, filesOfEachNode)) await remove(`${id}/${name}`);
    }
  }

  private excuse(error): void {
    if (error.code === 'EDQUOT') this.refusals++;
    else if (!EXCUSED.includes(error.code)) this.failure ??= error.stack;
  }

  /** No share may stay lost: one node gets all that is left. */
  private async useTheRest(): Promise<void> {
    const { cluster } = this;
    await cluster.sleep(10_000);
    const paths = new Paths(cluster.hosts[this.below(cluster.hosts.length)].fs);
    await this.makeRoom(8);
    await fillAs(paths, 'rest', USER);
    await createAllAs(paths, 'rest', USER);
    const { bytes, inodes } = await quotaOf(cluster, 'user', USER);
    this.checkUsage();
    if (bytes.used !== LIMITS.hardBytes || inodes.used !== LIMITS.hardInodes) {
      this.failure ??= `the last node got to ${bytes.used / PAGE} pages in ${inodes.used} inodes`;
    }
  }
}

async function runTrial(seed: number): Promise<Trial> {
  const cluster = await SimCluster.create({ seed, clients: 1 });
  const trial = new Trial(cluster, seed);
  await cluster.run(() => trial.run(), 600_000);
  trial.failure ??= cluster.errors()[0];
  return trial;
}

test.serial('the hard limits are never passed, and can be reached', async (t) => {
  let refusals = 0;
  for (let seed = 1; seed <= SEEDS; seed++) {
    const trial = await runTrial(seed);
    t.is(trial.failure, undefined, `seed ${seed}`);
    refusals += trial.refusals;
  }
  t.true(refusals > 10 * SEEDS);
});

/** Each gives a method, and what replaces it. */
const WEAKENINGS = {
  'a node keeps a share that is recalled': [
    QuotaShares,
    'giveUp',
    (giveUp) =>
      function (recall) {
        return giveUp.call(this, { ...recall, meters: [] });
      },
  ],
  'a node answers a recall without a commit': [
    QuotaShares,
    'giveUp',
    (giveUp) =>
      function (recall) {
        this.settle = async () => {};
        return giveUp.call(this, recall);
      },
  ],
  'the manager forgets what it has granted': [
    ShareLedger,
    'reach',
    () =>
      function (meter) {
        return this.options.usage(meter);
      },
  ],
};

for (const [title, [{ prototype }, method, weaken]] of Object.entries(WEAKENINGS)) {
  test.serial(`the limit is passed if ${title}`, async (t) => {
    const original = prototype[method];
    prototype[method] = weaken(original);
    t.teardown(() => Object.assign(prototype, { [method]: original }));
    let failure;
    let seed = 0;
    while (!failure && seed < MAX_SEEDS_TO_NOTICE) ({ failure } = await runTrial(++seed));
    t.regex(`${failure}`, /^the limit was passed/);
    t.log(`seed ${seed}: ${failure}`);
  });
}
