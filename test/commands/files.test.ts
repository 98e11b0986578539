import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { placeInMounts } from '../../src/commands/files/named-files.js';
import { formatLimits, parseLimits } from '../../src/commands/files/qos-syntax.js';
import { AdminClient } from '../../src/daemon/admin-client.js';
import { poll } from '../../src/daemon/waiting.js';
import { calls } from '../mounts/calls.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const at = (node: number, name: string): string => join(demo.home(node), 'mnt', name);
const on1 = (...words: string[]) => shoal(demo.home(1), ...words);
const factsOf = async (name: string) => JSON.parse(await demo.on(2, 'mmlsattr', '--json', at(2, name)))[0];

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '64M'));
  await demo.inMount(1, `mkdir d; head -c 3000000 /dev/urandom > 'd/a b:é'; cp d/a* ../original; ln -s d/a* link`);
});
test.after.always(() => demo.remove());

test('mmlsattr', async (t) => {
  const long = await demo.on(2, 'mmlsattr', '-L', at(2, 'link'));
  t.regex(long, /^data replication: +2 max 3\nimmutable: +no\nappendOnly: +no\nflags: *\nstorage pool name: +system$/m);
  t.regex(long, /^creation time: +\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/m);
  const rows = rowsOf(await demo.on(1, 'mmlsattr', '-Y', at(1, 'd/a b:é'), at(1, '')));
  t.deepEqual(
    rows.map(({ fileName }) => decodeURIComponent(fileName)),
    [at(1, 'd/a b:é'), at(1, '')],
  );
  t.like(rows, [{ dataReplication: '2', metadataReplication: '3', filesetName: 'root' }, { dataReplication: '3' }]);

  const mixed = await on1('mmlsattr', at(1, 'missing'), at(1, 'link'), at(2, 'link'), demo.home(1));
  t.is(mixed.status, 1);
  t.regex(mixed.stdout, /^3 \(3\) +2 \(3\) .*link$/m);
  t.regex(
    mixed.stderr,
    /^.*missing: no such file.*\n.*does not belong to the daemon.*\n.*not in a Shoal file system\n$/,
  );
  await fails(t, on1('mmlsattr', '-l', at(1, 'link')), /symbolic link/);
});

test('mmlsattr shows extended attributes', async (t) => {
  calls.setXattr(at(1, 'd'), 'user.text', 'plain');
  calls.setXattr(at(1, 'd'), 'user.bytes', '\x00\x01');
  t.regex(await demo.on(2, 'mmlsattr', '-d', at(2, 'd')), /^user.text: +"plain"\nuser.bytes: +0x0001\n$/m);
  await fails(t, on1('mmlsattr', '-n', 'user.none', at(1, 'd')), /no extended attribute user.none/);
});

test('mmchattr and mmrestripefile', async (t) => {
  await demo.on(1, 'mmchattr', '-r', '3', '-P', 'system', at(1, 'link'));
  t.like(await factsOf('link'), { dataReplication: 3, flags: '' });
  const deferred = await on1('mmchattr', '-r', '1', '-m', '2', '-I', 'defer', at(1, 'link'));
  t.like(deferred, {
    status: 0,
    stderr: 'shoal mmchattr: note: -m and -M have no effect: all metadata of fs0 has 3 copies\n',
  });
  t.like(await factsOf('link'), { dataReplication: 1, flags: 'illreplicated' });
  await demo.inMount(3, String.raw`ln d/a* "$(printf 'not\377text')"`);
  const list = join(demo.home(3), 'list');
  writeFileSync(list, `${at(3, 'd')}\r\n\r\n${at(3, 'not\xfftext')}\r\n`, 'latin1');
  await demo.on(3, 'mmrestripefile', '-r', '-F', list);
  t.like(await factsOf('link'), { flags: '' });
  await demo.inMount(2, 'cmp link ../../node1/original');

  await fails(t, on1('mmchattr', '-P', 'slow', at(1, 'link')), /fs0 has no pool slow/);
  await fails(t, on1('mmchattr', '-r', '3', '-R', '2', at(1, 'link')), /-r 3 is above -R 2/);
  await fails(t, on1('mmrestripefile', '-r', '-b', at(1, 'link')), /exactly one of/);
  await fails(t, on1('mmrestripefile', '-b', '-F', `${list}.missing`), /cannot read .*no such file/);
});

test('mmchqos and mmlsqos', async (t) => {
  await fails(t, on1('mmchqos', 'fs0', '--enable', 'pool=*,other=50IOPS'), /--force/);
  await fails(t, on1('mmchqos', 'fs0', '--enable', 'pool=slow,other=500IOPS'), /no pool slow/);
  await demo.on(1, 'mmchqos', 'fs0', '--enable', 'pool=*,maintenance=300IOPS,other=unlimited');
  await demo.inMount(2, 'dd if=/dev/zero of=measured bs=1M count=4 conv=fsync status=none');
  await poll(60_000, async () => {
    const answers = await new AdminClient(demo.home(1)).call('qosSamples', { fileSystem: 'fs0', seconds: 60 });
    return answers[1].samples.reduce((sum, { bytes }) => sum + bytes, 0) >= 8 << 20;
  });
  const output = await demo.on(3, 'mmlsqos', 'fs0', '-Y', '--seconds', '600');
  t.deepEqual(output.split('\n').slice(0, 7), [
    'mmlsqos:status:HEADER:version:reserved:reserved:enabled:throttling:monitoring:fineStatsSecs:idStats:',
    'mmlsqos:config:HEADER:version:reserved:reserved:config_enc:',
    'mmlsqos:values:HEADER:version:reserved:reserved:values_enc:',
    'mmlsqos:stats:HEADER:version:reserved:reserved:pool:timeEpoch:class:iops:ioql:qsdl:et:MBs:',
    'mmlsqos:status:0:1:::Yes:Yes:Yes:0:No:',
    'mmlsqos:config:0:1:::pool=*,maintenance/all_local=300Iops,other=inf:',
    'mmlsqos:values:0:1:::pool=system,other=inf,maintenance/all_local=300Iops:',
  ]);
  t.is(
    Math.round(
      rowsOf(output, 'stats')
        .filter((row) => row.class === 'other')
        .reduce((sum, { MBs, et }) => sum + Number(MBs) * Number(et), 0),
    ),
    8,
  );
  const byNode = await demo.on(3, 'mmlsqos', 'fs0', '--seconds', '600', '--sum-nodes', 'no', '--sum-classes');
  t.regex(byNode, /^system +[\d:]{8} +all .* node2$/m);
  await demo.on(1, 'mmchqos', 'fs0', '--disable');
  t.regex(await demo.on(2, 'mmlsqos', 'fs0'), /^QoS enabled: +No\nThrottling: +No\nConfigured: +pool=\*/);
});

test('mmfsctl', async (t) => {
  await fails(t, on1('mmfsctl', 'fs0', 'exclude', '-d', 'node1_d1'), /mmchnode --nonquorum/);
  await fails(t, on1('mmfsctl', 'fs0', 'suspend', '-x'), /takes nothing more/);
  await demo.on(1, 'mmfsctl', 'fs0', 'suspend');
  await fails(t, on1('mmrestripefile', '-r', at(1, 'measured')), /is suspended/);
  const appending = (node: number) =>
    run(['sh', '-c', 'echo $1 | dd of="$0" conv=notrunc,nocreat oflag=append', at(node, 'measured'), `${node}`]);
  const [resumed, stopped] = [appending(2), appending(3)];
  t.is(await demo.inMount(1, 'stat -c %s measured'), `${4 << 20}\n`);
  await demo.on(3, 'mmshutdown');
  t.not((await stopped).status, 0);
  t.is(await demo.inMount(1, 'stat -c %s measured'), `${4 << 20}\n`);
  await demo.on(2, 'mmfsctl', 'fs0', 'resume');
  t.is((await resumed).status, 0);
  t.is(await demo.inMount(1, 'tail -c +4194305 measured'), '2\n');
});

test('limits are read as they are typed and as they are shown', (t) => {
  const limits = parseLimits(['pool=a,Maintenance=300iops,other=UNLIMITED', 'POOL=*,', 'other=100']);
  t.is(formatLimits(limits), 'pool=a,maintenance/all_local=300Iops,other=inf:pool=*,other=100Iops');
  t.deepEqual(parseLimits([formatLimits(limits)]), limits);
  const mistakes = {
    'other=100IOPS': /start with pool=/,
    'pool=a': /no limit/,
    'pool=a,maintenace=100IOPS': /did you mean maintenance/,
    'pool=a,other=0IOPS': /not '0IOPS'/,
    'pool=a,other=5MBPS': /not '5MBPS'/,
    'pool=a,other=100,pool=a,other=200': /twice/,
  };
  for (const [text, message] of Object.entries(mistakes)) t.throws(() => parseLimits([text]), { message });
});

test('a path is placed in the mount that a path walk would reach', (t) => {
  const table = [
    '5 2 0:52 / /a\\040b/covered rw - tmpfs tmpfs rw',
    '1 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw',
    '2 1 0:50 / /a\\040b rw shared:2 - fuse.shoal fs0 rw',
    '3 1 0:50 /deep/dir /bound rw - fuse.shoal fs0 rw',
    '6 1 0:53 / /over/hidden rw - fuse.shoal fs1 rw',
    '7 1 0:54 / /over rw - tmpfs tmpfs rw',
    '8 7 0:55 / /over rw - fuse.shoal fs2 rw',
    '',
  ].join('\n');
  const place = (path: string) => {
    const found = placeInMounts(table, path);
    return found && `${found.device} ${join(found.path)}`;
  };
  t.deepEqual(['/a b', '/a b/f', '/a bc', '/a b/covered/f', '/bound/f', '/over/hidden/f'].map(place), [
    '0:50 /',
    '0:50 /f',
    undefined,
    undefined,
    '0:50 /deep/dir/f',
    '0:55 /hidden/f',
  ]);
});
