import test from 'ava';
import { readQuotaList } from '../../../src/stanzas/quota-list.js';
import {
  formatGrace,
  formatTimeLeft,
  readBlockLimit,
  readFileLimit,
  readGrace,
} from '../../../src/stanzas/quota-values.js';
import { ENCODINGS, LINE_ENDS, saver, withoutPlaces } from './saved-files.js';

const SAMPLE = `# Quotas für das Team
%quota:
  device=fs0
  command=setquota
  type=USR
  id=wren, 1502
  fileset=projects
  blockQuota=10G
  blockLimit=12g
  filesLimit=100K

%quota: device=fs0 command=setQuota type=FILESET id="a b,c" filesQuota=0 blockLimit=
%quota: device=fs1 command=setDefaultQuota type=GRP blockLimit=1.5T
%quota: device=fs1 command=setGracePeriod type=FILESET filesGrace="36 hours"
`;

test('stanzas read the same however the file was saved', (t) => {
  const save = saver(t);
  const limits = { softBytes: 10 * 2 ** 30, hardBytes: 12 * 2 ** 30, hardInodes: 102_400 };
  const grace = { bytesGraceSeconds: undefined, inodesGraceSeconds: 36 * 3600 };
  for (const encode of Object.values(ENCODINGS)) {
    for (const end of LINE_ENDS) {
      t.deepEqual(withoutPlaces(readQuotaList(save(encode(SAMPLE.replaceAll('\n', end))))), [
        { device: 'fs0', kind: 'user', fileset: 'projects', change: { names: ['wren', '1502'], limits } },
        { device: 'fs0', kind: 'fileset', fileset: undefined, change: { names: ['a b,c'], limits: { softInodes: 0 } } },
        { device: 'fs1', kind: 'group', fileset: undefined, change: { defaults: { hardBytes: 1.5 * 2 ** 40 } } },
        { device: 'fs1', kind: 'fileset', fileset: undefined, change: { grace } },
      ]);
    }
  }
});

test('a mistake is named with its line', (t) => {
  const save = saver(t);
  const user = '%quota: device=fs0 type=USR';
  for (const [text, message] of [
    ['# nothing', /has no %quota stanza/],
    ['\n%nsd: nsd=a', /:2: unknown stanza '%nsd'/],
    ['fs0 wren 10G', /:1: 'fs0 wren 10G' is no part of a %quota stanza/],
    ['%quota: command=setQuota', /needs device=/],
    [user, /needs command=/],
    [`${user} command=setQuota blockLimit=1G`, /setQuota needs id=/],
    [`${user} command=setQuota id=a`, /needs blockQuota=/],
    [`${user} command=setQuota id=a,,b blockLimit=1G`, /an empty name/],
    [`${user} command=setQuota id=a\n blokLimit=1G`, /:2: .*did you mean blockLimit/],
    [`${user} command=setQuota id=a blockLimit=1G blockGrace=1d`, /a stanza of its own/],
    [`${user} command=setGracePeriod blockLimit=1G`, /takes no limits/],
    [`${user} command=setDefaultQuota id=a blockLimit=1G`, /takes no id=/],
    ['%quota: device=fs0 type=FILESET command=setQuota id=a fileset=b filesLimit=1', /name two filesets/],
  ]) {
    t.throws(() => readQuotaList(save(text)), { message }, text);
  }
});

test('no limit is misread, least of all as no limit', (t) => {
  t.deepEqual(['0', '0K', '1', '1025', '3m', '2P'].map(readBlockLimit), [0, 0, 1024, 2048, 3 << 20, 2 ** 51]);
  for (const read of [readBlockLimit, readFileLimit]) {
    t.throws(() => read('-5'), { message: /cannot be negative/ });
    for (const text of ['', '0.5', '0.0001K', '100.000', '1,000', '1e6', '8P', '10X']) {
      t.throws(() => read(text), { message: /is not a/ }, text);
    }
  }
});

test('grace periods read back as they are shown', (t) => {
  t.deepEqual(['90', '7days', '1 Day', '12h', '5 min', '0'].map(readGrace), [90, 604_800, 86_400, 43_200, 300, 0]);
  for (const seconds of [0, 1, 61, 3600, 90_000, 604_800]) t.is(readGrace(formatGrace(seconds)), seconds);
  t.throws(() => readGrace('-1'), { message: /cannot be negative/ });
  t.throws(() => readGrace('2 weeks'), { message: /unknown unit of time 'weeks'/ });
  t.throws(() => readGrace('99999days'), { message: /at most 36500 days/ });
  t.deepEqual([604_799_000, 7_100_000, 59_000, 1].map(formatTimeLeft), ['7 days', '2 hours', '59 seconds', '1 second']);
});
