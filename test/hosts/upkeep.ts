/** What both ways of setting a cluster up go through afterwards. */
import { AdminClient } from '../../src/daemon/admin-client.js';
import { HOSTS, Hosts } from './hosts.js';
import { VerifyingWriter } from './verifying-writer.js';

/** Slow enough for a kill to meet the job in its middle. */
const SLOW = 'pool=*,maintenance=15IOPS,other=unlimited';
const VICTIM = 2;

export interface Story {
  readonly family: 4 | 6;
  /** The job in whose middle the manager dies. */
  readonly killDuring: 'mmrpldisk' | 'mmdeldisk';
  /** Ends with `fs0` mounted on hosts 1 to 3, each with the NSD `hostN_d1`. */
  found(hosts: Hosts): Promise<void>;
  /** The same for hosts 4 and 5. */
  grow(hosts: Hosts): Promise<void>;
}

export async function runStory(t, { family, killDuring, found, grow }: Story): Promise<void> {
  t.timeout(600_000);
  const hosts = new Hosts(family);
  const writer = new VerifyingWriter(hosts.mountPoint(1));
  t.teardown(() => {
    writer.stop();
    return hosts.remove();
  });
  await hosts.create();
  await found(hosts);
  await writer.fill();
  writer.start(hosts.mountPoint(3));
  await grow(hosts);
  t.deepEqual(await states(hosts), new Array(5).fill('active'));

  const maintain = async (command: string, disk: string, ...words: string[]): Promise<void> => {
    const job = () => hosts.shoal(1, command, 'fs0', disk, ...words);
    const before = writer.verdict.acknowledgedWrites;
    await hosts.waitFor(`data on ${disk}`, async () => (await usedBytes(hosts, disk)) > 8 << 20);
    await (command === killDuring ? killMidway(t, hosts, disk, job) : job());
    t.true(writer.verdict.acknowledgedWrites > before, `the writer stood still during ${command}: ${writer.problems}`);
  };
  const spare = `%nsd: nsd=spare device=${await hosts.loopDevice(4, 'spare')} servers=${hosts.network.address(4)}\n`;
  const stanzas = hosts.file('spare.stanza', spare);
  await hosts.shoal(1, 'mmcrnsd', '-F', stanzas);
  await hosts.shoal(1, 'mmrestripefs', 'fs0', '-b');
  await maintain('mmrpldisk', 'host4_d1', 'spare');
  await maintain('mmdeldisk', 'host3_d1');
  await writer.finish();

  // Whatever had stayed on the old disks would now be unreadable.
  await hosts.shoal(1, 'mmdelnsd', 'host3_d1;host4_d1');
  const disks = (await hosts.rows(5, ['mmlsdisk', 'fs0'])).map(
    (disk) => `${disk.nsdName} ${disk.status} ${disk.availability}`,
  );
  t.deepEqual(disks.sort(), ['host1_d1 ready up', 'host2_d1 ready up', 'host5_d1 ready up', 'spare ready up']);
  for (const host of HOSTS) await writer.audit(hosts.mountPoint(host));
  t.deepEqual(writer.problems, []);
  const admin = new AdminClient(hosts.home(1));
  await hosts.waitFor('two copies of everything', async () => (await usage(admin)).shortExtents === 0);
  t.regex(await hosts.shoal(5, 'mmfsck', 'fs0', '-n'), /fs0 is clean/);
  t.false((await admin.call('groupState', { fileSystem: 'fs0', timeoutMs: 60_000 })).voters.includes(3));
  t.log(`${writer.verdict.acknowledgedWrites} writes, ${writer.verdict.checkedReads} checked reads`);
}

async function killMidway(t, hosts: Hosts, disk: string, job: () => Promise<string>): Promise<void> {
  const admin = new AdminClient(hosts.home(1));
  const running = async () =>
    (await admin.call('listJobs', { fileSystem: 'fs0' })).find(({ state }) => state === 'running');
  await hosts.shoal(1, 'mmchmgr', 'fs0', hosts.network.address(VICTIM));
  await hosts.shoal(1, 'mmchqos', 'fs0', '--enable', '--force', SLOW);
  const kill = async (): Promise<void> => {
    await hosts.waitFor('the first move', async () => (await running())?.changed > 0);
    await hosts.kill(VICTIM);
    t.truthy(await running(), 'the next manager has the job');
    t.true((await usedBytes(hosts, disk)) > 0);
    await hosts.shoal(1, 'mmchqos', 'fs0', '--disable');
  };
  await Promise.all([job(), kill()]);
  await hosts.startDaemon(VICTIM);
  await hosts.shoal(VICTIM, 'mmmount', 'fs0', hosts.mountPoint(VICTIM));
  await hosts.waitFor('all nodes', async () => (await states(hosts)).every((state) => state === 'active'));
}

async function states(hosts: Hosts): Promise<string[]> {
  return (await hosts.rows(1, ['mmgetstate', '-a'])).map(({ state }) => state);
}

function usage(admin: AdminClient) {
  return admin.call('usage', { fileSystem: 'fs0', timeoutMs: 60_000 });
}

async function usedBytes(hosts: Hosts, name: string): Promise<number> {
  const admin = new AdminClient(hosts.home(1));
  const { id } = (await admin.call('view', {})).config.nsds.find((nsd) => nsd.name === name);
  const { totalBytes, freeBytes } = (await usage(admin)).disks.find(({ disk }) => disk === id);
  return totalBytes - freeBytes;
}
