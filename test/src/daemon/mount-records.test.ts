import test from 'ava';
import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { keyOf, MountRecords } from '../../../src/daemon/mount-records.js';

const FS = { id: 1, nameSeed: 7, name: 'fs0', mountPoint: '/gpfs', automaticMount: 'yes', mountOptions: 'noatime' };
const fs = (changes = {}) => ({ ...FS, ...changes }) as FileSystemConfig;

function open() {
  const state = {
    values: { mounts: [] },
    async update(change) {
      state.values = JSON.parse(JSON.stringify(change));
    },
  };
  return { state, records: new MountRecords(state) };
}

test('-A decides whether a node mounts, and a passing mount does not change where', async (t) => {
  const { records } = open();
  await records.mounted(fs(), { mountPoint: '/passing', options: 'ro' }, false);
  t.deepEqual(records.automaticPlan(fs()), { mountPoint: '/gpfs', options: 'noatime' });
  t.truthy(records.automaticPlan(fs({ automaticMount: 'automount' })));
  t.is(records.automaticPlan(fs({ automaticMount: 'no' })), undefined);
  t.is(records.automaticPlan(fs({ mountPoint: '' })), undefined);
});

test("a node's own mount point outlasts a rename, but not a new default or a new file system", async (t) => {
  const { records, state } = open();
  await records.mounted(fs(), { mountPoint: '/own', options: '' }, true);
  await records.follow([fs({ name: 'tank' })]);
  t.is(records.usualPlace(fs({ name: 'tank' })), '/own');
  t.is(state.values.mounts[0].fileSystem, 'tank');
  t.is(records.usualPlace(fs({ nameSeed: 8 })), '/gpfs');
  await records.follow([fs({ mountPoint: '/new' })]);
  t.is(records.usualPlace(fs()), '/gpfs');
  await records.follow([fs({ nameSeed: 8 })]);
  t.deepEqual(state.values.mounts, []);
});

test('without a default mount point, the first place that is given is kept', async (t) => {
  const { records } = open();
  const placeless = fs({ mountPoint: '' });
  for (const mountPoint of ['/first', '/second']) await records.mounted(placeless, { mountPoint, options: '' }, false);
  t.is(records.usualPlace(placeless), '/first');
});

test('a mount is restored after a crash of the daemon, and not after an unmount or a reboot', async (t) => {
  const { records, state } = open();
  const plan = { mountPoint: '/passing', options: 'ro' };
  await records.mounted(fs(), plan, false);
  t.deepEqual(records.interruptedPlan(fs()), plan);
  await records.unmounted([keyOf(fs())]);
  t.is(records.interruptedPlan(fs()), undefined);
  await records.mounted(fs(), plan, false);
  state.values.mounts[0].live.bootId = 'an earlier one';
  t.is(records.interruptedPlan(fs()), undefined);
});
