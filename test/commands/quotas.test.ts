import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { Demo, fails, outputOf, rowsOf, run, shoal } from './harness.js';

const demo = new Demo();
const REPORT_HEADER =
  'mmrepquota::HEADER:version:reserved:reserved:filesystemName:quotaType:id:name:blockUsage:blockQuota:blockLimit:' +
  'blockInDoubt:blockGrace:filesUsage:filesQuota:filesLimit:filesInDoubt:filesGrace:remarks:quota:defQuota:fid:filesetname:';
const LIST_FIELDS =
  'HEADER:version:reserved:reserved:filesystemName:quotaType:id:name:blockUsage:blockQuota:blockLimit:blockInDoubt:' +
  'blockGrace:filesUsage:filesQuota:filesLimit:filesInDoubt:filesGrace:remarks:fid:filesetname:';

const on = (node: number, line: string) => demo.on(node, ...line.split(' '));
const tried = (line: string) => shoal(demo.home(1), ...line.split(' '));
const edited = (editor: string, line: string) =>
  run([process.execPath, SHOAL_BIN, ...line.split(' ')], { SHOAL_HOME: demo.home(2), EDITOR: editor });
const userQuota = async (user, place = 'fs0') => rowsOf(await on(3, `mmlsquota -Y -u ${user} ${place}`), 'user')[0];
/** What a script that must fail says. */
const refusal = (node: number, script: string) => demo.inMount(node, `! LC_ALL=C ${script} 2>&1`);

test.before(async () => {
  await outputOf(demo.command('up', '--disk-size', '128M'));
  await on(1, 'mmcrfileset fs0 projects');
  await demo.on(1, 'mmlinkfileset', 'fs0', 'projects', '-J', join(demo.home(1), 'mnt/projects'));
});
test.after.always(() => demo.remove());

test.serial(
  "a fileset's quota stops root's dd on any node, and shows in df and in every form of listing",
  async (t) => {
    t.is(await on(1, 'mmsetquota fs0:projects --block 10M:20M --files 100:200'), '');
    await demo.inMount(2, 'head -c 5M /dev/zero > projects/first');
    t.regex(
      await refusal(3, 'dd if=/dev/zero of=projects/big bs=1M count=30'),
      /Disk quota exceeded[\s\S]*15\+0 records out/,
    );
    t.regex(
      await demo.inMount(1, 'df -k --output=size,used,avail,itotal,iused projects'),
      /\n *20480 +20480 +0 +200 +3\n$/,
    );
    const [report, one, text, json, all] = await Promise.all(
      [
        'mmrepquota -j -Y -a',
        'mmlsquota -j projects -Y fs0',
        'mmlsquota -j projects --block-size auto fs0',
        'mmrepquota -j --json fs0:projects',
        'mmrepquota -Y -n fs0',
      ].map((line) => on(1, line)),
    );
    const figures = 'fs0:FILESET:1:projects:20480:10240:20480:0:7 days:3:100:200:0:none';
    t.deepEqual(report.split('\n'), [
      REPORT_HEADER,
      'mmrepquota::0:1:::fs0:FILESET:0:root:0:0:0:0:none:1:0:0:0:none:i:on:off:::',
      `mmrepquota::0:1:::${figures}:e:on:off:::`,
      '',
    ]);
    t.is(one, `mmlsquota:fileset:${LIST_FIELDS}\nmmlsquota:fileset:0:1:::${figures}::::\n`);
    t.regex(text, /\nfs0 +FILESET +20.0M +10.0M +20.0M +0 +7 days +\| +3 +100 +200 +0 +none\n$/);
    t.like(JSON.parse(json), [{ name: 'projects', blockUsage: 20_480 }]);
    t.deepEqual(
      rowsOf(all).map(({ quotaType, name }) => `${quotaType} ${name}`),
      ['USR 0', 'GRP 0', 'FILESET root', 'FILESET projects'],
    );
    await demo.inMount(3, 'ls -l projects');
    await demo.inMount(1, 'rm projects/big');
    await demo.inMount(2, 'head -c 15M /dev/zero > projects/again; rm projects/*');
  },
);

test.serial('a stanza file is applied whole or not at all, and its limits bind', async (t) => {
  const file = join(demo.directory, 'quotas.stanza');
  const [example] = /%quota[^`]*/.exec(readFileSync(new URL('../../../docs/quotas.md', import.meta.url), 'utf8'));
  const stanzas = `${example.replace('wren', 'daemon')}%quota: device=fs0 command=setQuota type=USR id=1502`;
  writeFileSync(file, `${stanzas} blockLimit=1M`);
  await fails(t, shoal(demo.home(1), 'mmsetquota', '-F', file), /:5: the hard block limit \(1024K\) must not be less/);
  t.like(await userQuota('daemon'), { name: 'daemon', blockLimit: '0' });
  writeFileSync(file, `${stanzas} blockQuota=0 blockLimit=1M filesLimit=1`);
  await demo.on(1, 'mmsetquota', '-F', file);
  t.like(await userQuota('daemon'), { blockQuota: `${50 << 20}`, blockLimit: `${60 << 20}` });
  t.regex(await on(2, 'mmrepquota -u -t fs0'), /USR +on +off +3 days +12 hours\n$/);
  await demo.inMount(1, 'head -c 2M /dev/zero > large; touch small other; chown 1502 small');
  for (const script of ['chown 1502 other', 'fallocate -l 2M small', 'cp large small']) {
    t.regex(await refusal(2, script), /Disk quota exceeded/);
  }
  t.is(await on(1, 'mmquotaoff -u -v fs0'), 'fs0: user quotas are off\n');
  t.deepEqual(
    rowsOf(await on(3, 'mmlsfs fs0 -Q -Y')).map(({ data }) => data),
    ['user;group;fileset', 'group;fileset', 'group'],
  );
  await demo.inMount(2, 'chown 1502 large');
  await on(1, 'mmquotaon -a');
  t.regex(await on(1, 'mmlsquota -q -u 1502'), /\nfs0 +USR +\d+ +0 +1024 /);
  t.regex(await on(1, 'mmcheckquota fs0'), /the usage is right/);
});

test.serial('the editor sets limits, defaults and grace periods, and a prototype is copied', async (t) => {
  await outputOf(edited("sed -i '/blocks/s/hard = 0K/hard = 3M/; /inodes/s/soft = 0/soft=7/'", 'mmedquota -u 1600'));
  await on(1, 'mmedquota -u -p 1600 fs0:1601');
  t.like(await userQuota(1601), { blockLimit: '3072', filesQuota: '7' });
  await outputOf(edited("sed -i '/blocks/s/hard = 0K/hard = 1G/'", 'mmdefedquota -u fs0'));
  await on(1, 'mmedquota -d -u 1601');
  t.like(await userQuota(1601), { blockLimit: '1048576', filesQuota: '0' });
  await on(1, 'mmdefquotaoff -u fs0');
  t.regex(await on(1, 'mmlsquota -d -u fs0'), / 1048576 .* default off\n$/);
  await outputOf(edited("sed -i 's/7 days,/90 minutes,/'", 'mmedquota -t -j'));
  t.like(rowsOf(await on(1, 'mmrepquota -j -t -Y fs0')), [{ blockGrace: '90 minutes', filesGrace: '7 days' }]);
  await Promise.all([
    fails(t, edited('false', 'mmedquota -u 1600'), /the editor 'false' ended with status 1/),
    fails(t, edited("sed -i '/inodes/d'", 'mmedquota -u 1600'), /lines were added or removed/),
    fails(t, edited("sed -i 's/=/is/'", 'mmedquota -u 1600'), /line 3 .* has lost its form/),
    fails(t, edited("sed -i 's/= 7/= -7/'", 'mmedquota -u 1600'), /line 4 .* cannot be negative/),
  ]);
});

test.serial('with per-fileset quotas, users are listed by fileset, whatever its name', async (t) => {
  await fails(t, tried('mmsetquota fs0:projects --user 1502 --files 5'), /mmchfs fs0 --perfileset-quota/);
  await on(1, 'mmchfs fs0 --perfileset-quota');
  await demo.on(1, 'mmchfileset', 'fs0', 'projects', '-j', 'a:b c');
  await demo.on(2, 'mmsetquota', 'fs0:a:b c', '--user', '1502', '--files', '5:6');
  t.deepEqual((await demo.on(3, 'mmrepquota', '-Y', '-u', 'fs0:a:b c')).split('\n').slice(1), [
    'mmrepquota::0:1:::fs0:USR:0:root:0:0:0:0:none:1:0:0:0:none:i:on:off:1:a%3Ab c:',
    'mmrepquota::0:1:::fs0:USR:1502:1502:0:0:0:0:none:0:5:6:0:none:e:on:off:1:a%3Ab c:',
    '',
  ]);
});

test.serial('mistakes are named', async (t) => {
  await Promise.all(
    Object.entries({
      'mmsetquota fs0 --block 1G': /name a fileset/,
      'mmsetquota fs0:root --user root --block 1G': /user root cannot have limits/,
      'mmsetquota fs0:root --user no-such-user --block 1G': /knows no user 'no-such-user'/,
      'mmsetquota fs0:root --block 1G:2G:3G': /is not SOFT or SOFT:HARD/,
    }).map(([line, cause]) => fails(t, tried(line), cause)),
  );
  t.like(await tried('mmlsquota -j nowhere fs0'), { status: 2, stdout: '' });
  await on(1, 'mmchfs fs0 -Q no');
  await fails(t, tried('mmrepquota fs0'), /mmchfs fs0 -Q yes/);
});

test.serial("the steps of mmchfs's page turn quotas on, also for a fileset that is not linked", async (t) => {
  await demo.inMount(2, 'head -c 1M /dev/zero > earlier; chown 1700 earlier');
  await on(1, 'mmchfs fs0 -Q yes --noperfileset-quota');
  await on(1, 'mmcheckquota fs0');
  await outputOf(edited("sed -i '/blocks/s/hard = [0-9]*K/hard = 1M/'", 'mmdefedquota -u fs0'));
  await on(1, 'mmdefquotaon -d fs0');
  t.regex(await refusal(3, 'fallocate -l 2M earlier'), /Disk quota exceeded/);
  await on(1, 'mmcrfileset fs0 unlinked');
  await outputOf(edited("sed -i '/inodes/s/hard = 0/hard = 9/'", 'mmedquota -j fs0:unlinked'));
  t.like(rowsOf(await on(3, 'mmlsquota -j unlinked -Y fs0'), 'fileset'), [{ filesUsage: '1', filesLimit: '9' }]);
  await on(1, 'mmchfs fs0 -Q no');
  await demo.inMount(3, 'fallocate -l 2M earlier');
});
