import test from 'ava';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import { DEFAULT_SETTINGS, settingsOf } from '../../../cluster/membership/settings.js';
import { applyChanges, readAssignments } from '../../../src/daemon/setting-rules.js';
import { SPELLINGS } from '../../../src/roster/setting-names.js';

function after(text: string, scope?) {
  const config = firstConfig({ name: 'c', id: '1', node: { name: 'n', peerId: 'key', host: 'n', port: 1191 } });
  applyChanges(config, readAssignments(text).changes, scope);
  return config;
}

test("GPFS's names and units reach the settings, in any letter case", (t) => {
  const text =
    'PAGEPOOL=1g, failuredetectiontime=2.5,autoload=No,readReplicaPolicy=LOCAL,defaultHelperNodes=a,b,scrubIntervalDays=0';
  t.like(settingsOf(after(text)), {
    pagepoolBytes: 2 ** 30,
    leaseDurationMs: 2500,
    autoload: false,
    readReplicaPolicy: 'local',
    defaultHelperNodes: 'a,b',
    scrubIntervalMs: 0,
  });
});

test('every setting goes by its key, and every name reads its default back', (t) => {
  for (const key of Object.keys(DEFAULT_SETTINGS))
    t.true(
      SPELLINGS.some(({ name }) => name === key),
      key,
    );
  for (const { key, read, write } of SPELLINGS) t.is(read(write(DEFAULT_SETTINGS[key])), DEFAULT_SETTINGS[key]);
});

test('tunables without a meaning here are recorded with a note, and reach no setting', (t) => {
  const text =
    'maxStatCache=100000,nsdInlineWriteMax=1M,subnets="192.0.2.0 198.51.100.0",release=LATEST,tiebreakerDisks=no';
  t.deepEqual(readAssignments(text).notes, [
    'release has no effect: every feature is always on',
    'recorded, but without effect here: maxStatCache, nsdInlineWriteMax, subnets, tiebreakerDisks',
  ]);
  t.like(after(text).settings[2], { name: 'subnets', value: '192.0.2.0 198.51.100.0' });
  t.deepEqual(settingsOf(after(text)), DEFAULT_SETTINGS);
});

test('a mistake is named', (t) => {
  const mistakes = [
    ['pagepol=1G', /no setting 'pagepol'; did you mean pagepool\?/],
    ['lease=1', /did you mean leaseDuration\?/],
    ['constructor=1', /no setting 'constructor'/],
    ['pagepool', /is not NAME=VALUE/],
    ['pagepool=', /needs a value/],
    ['pagepool=1', /size from 4M to 1T/],
    ['pagepool=1G,oops', /size from/],
    ['maxFilesToCache=1e6', /whole number/],
    ['leaseDuration=0', /seconds from 0.1 to 3600/],
    ['leaseDuration=5,failureDetectionTime=6', /contradict/],
    ['readReplicaPolicy=nearest', /unknown readReplicaPolicy/],
    ['clusterId=7', /cannot be changed/],
    ['tiebreakerDisks=d1;d2', /not supported/],
    ['subnets=a\nb', /one line/],
    ['leaseDuration=9', /equal on all nodes/, { nodes: [1] }],
    ['leaseDuration=9', /equal on all nodes/, { transient: true }],
    ['pagepool=1G', /needs active nodes/, { nodes: [1], transient: true }],
  ];
  for (const [text, message, scope] of mistakes) t.throws(() => after(text, scope), { message }, text);
});
