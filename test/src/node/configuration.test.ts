import test from 'ava';
import { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import { NsdConfig } from '../../../cluster/membership/nsd-config.generated.js';
import { SYSTEM_POOL } from '../../../cluster/space/pools.js';
import { assignDisks, releaseDisk } from '../../../src/node/disk-roles.js';
import { setAttributes } from '../../../src/node/file-system-attributes.js';
import { reconcileMembers } from '../../../src/node/members.js';
import { readDiskList } from '../../../src/stanzas/disk-list.js';

const blank = (codec) => codec.decode(new Uint8Array());

/** Nine active nodes, file systems `fs` and `other`, and a free NSD `dN` for each [failure group, ...servers]. */
function draft(...disks) {
  const limits = { blockBytes: 1 << 20, dataCopies: 1, maxDataCopies: 3, maxMetadataCopies: 3 };
  const config = {
    ...blank(ClusterConfig),
    nodes: [1, 2, 3, 4, 5, 6, 7, 8, 9].map((id) => ({
      id,
      name: `n${id}`,
      peerId: 'key',
      incarnation: id,
      quorum: true,
    })),
    nsds: disks.map(([group, ...servers], index) => ({
      ...blank(NsdConfig),
      ...{ id: index + 1, name: `d${index + 1}`, failureGroup: `${group}`, servers, pool: 'system' },
    })),
    fileSystems: ['fs', 'other'].map((name, index) => ({
      ...blank(FileSystemConfig),
      ...{ id: index + 1, name, mountPoint: `/${name}`, pools: [{ ...SYSTEM_POOL }], ...limits },
    })),
    lastNsdId: disks.length,
  };
  const [fs] = config.fileSystems;
  const assign = (descriptors, pools = []) => assignDisks(config, fs, readDiskList({ descriptors }, 'nsd').nsds, pools);
  const members = () => {
    reconcileMembers(config, fs);
    return fs.members;
  };
  const assignAll = () => assign(config.nsds.map(({ name }) => name).join(';'));
  return { config, fs, assign, assignAll, members };
}

const apart = (count) => Array.from({ length: count }, (_, index) => [index + 1, index + 1]);

test('there are as many members as failure groups, but three for four and five at most', (t) => {
  const counts = [1, 2, 3, 4, 5, 6].map((count) => {
    const { assignAll, members } = draft(...apart(count));
    assignAll();
    return members().length;
  });
  t.deepEqual(counts, [1, 2, 3, 3, 5, 5]);
});

const LAYOUTS = {
  'two nodes of one group': [[1], [1, 1], [1, 2]],
  'two groups on one node': [[1], [1, 1], [2, 1]],
  'nodes at one position of a rack': [
    [1, 3],
    ['1,0,1', 1],
    ['1,0,2', 2],
    ['1,1,1', 3],
  ],
  'groups of their own': [
    [1, 2],
    [-1, 1],
    [-1, 2],
  ],
  'a node that must move over for another': [
    [1, 2],
    [1, 1, 2],
    [2, 1],
  ],
};
for (const [title, [expected, ...disks]] of Object.entries(LAYOUTS)) {
  test(`members with ${title}`, (t) => {
    const { assignAll, members } = draft(...disks);
    assignAll();
    t.deepEqual(members(), expected);
  });
}

test('members stay while they may, and disks that are up fill the gaps', (t) => {
  const { config, fs, assign, members } = draft([1, 1], [2, 2], [3, 3], [3, 4], [3, 5], [3, 6]);
  const [, second, third, fourth] = config.nsds;
  assign('d1;d2;d3:::descOnly;d4;d5:::dataOnly;d6');
  t.deepEqual(members(), [1, 2, 3]);
  Object.assign(second, { status: 'suspended', failed: true });
  t.deepEqual([members(), fs.membersVersion], [[1, 2, 3], 1]);
  fourth.stopped = true;
  third.status = 'replacing';
  t.deepEqual([members(), fs.leaving, fs.membersVersion], [[1, 2, 6], [3], 2]);
  third.status = 'ready';
  config.nodes[5].peerId = '';
  t.deepEqual([members(), fs.leaving], [[1, 2, 3], [6]]);
  for (const disk of config.nsds) disk.status = 'being-emptied';
  t.throws(members, { message: /needs a disk that may hold metadata/ });
});

test('a stanza overrides the NSD, and a pool other than system makes a disk dataOnly', (t) => {
  const { config, fs, assign } = draft(...apart(3));
  config.nsds[2].pool = 'bronze';
  const { disks, notes } = assign('d1:::metadataOnly:7;d2::::::silver;d3', [
    { where: 'f:1', pool: 'silver', allowWriteAffinity: true, blockBytes: 1 << 20 },
    { where: 'f:2', pool: 'gold' },
  ]);
  t.like(disks, [
    { usage: 'metadata-only', failureGroup: '7', pool: 'system', fileSystem: 1 },
    { usage: 'data-only', failureGroup: '2', pool: 'silver' },
    { usage: 'data-only', pool: 'bronze' },
  ]);
  t.like(fs.pools, [{ id: 0 }, { id: 65537, name: 'silver', writeAffinity: true }, { id: 65538, name: 'bronze' }]);
  t.deepEqual(notes, ['f:2: no disk is in pool gold, so its stanza has no effect']);
});

test('a disk is refused if it is taken, or does not suit its pool', (t) => {
  const { assign } = draft(...apart(3));
  assign('d1');
  t.throws(() => assign('d1'), { message: 'descriptor 1: NSD d1 already belongs to file system fs' });
  t.throws(() => assign('d2:::descOnly:::silver'), { message: /only pool system holds metadata/ });
  const pools = [{ where: 'f:1', pool: 'system', usage: 'metadata-only' }];
  t.throws(() => assign('d3:::dataOnly', pools), { message: /would hold data, but f:1/ });
});

test('there are at most eight pools at a time, and a released disk is a new one', (t) => {
  const { config, fs, assign } = draft(...apart(9));
  assign([1, 2, 3, 4, 5, 6, 7].map((n) => `d${n}::::::p${n}`).join(';'));
  Object.assign(config.nsds[0], { status: 'emptied', stopped: true });
  releaseDisk(config, config.nsds[0]);
  t.like(config.nsds[0], { id: 10, fileSystem: 0, status: 'ready', stopped: false });
  assign('d8::::::p8');
  t.is(fs.pools.at(-1).id, 65544);
  t.throws(() => assign('d9::::::p9'), { message: /at most 8/ });
});

test('attributes are checked against each other, the failure groups and the other file systems', (t) => {
  const set = (wanted) => {
    const { config, fs, assignAll, members } = draft(...apart(2));
    assignAll();
    members();
    return setAttributes(config, fs, wanted);
  };
  const refusals: [object, RegExp][] = [
    [{ name: 'other' }, /already exists/],
    [{ name: 'all' }, /reserve/],
    [{ name: 'a b' }, /not a valid/],
    [{ mountPoint: '/x/../other/' }, /already the mount point of other/],
    [{ mountPoint: 'relative' }, /absolute/],
    [{ mountPoint: '//' }, /cannot be \//],
    [{ dataCopies: 0 }, /1 to 3/],
    [{ metadataCopies: 2, maxMetadataCopies: 1 }, /maximum \(-M\)/],
    [{ dataCopies: 3, strictness: 'always' }, /pool system has 2 failure groups for 3 copies, which -K always/],
    [{ metadataCopies: 3, strictness: 'always' }, /metadata has 2 failure groups/],
  ];
  for (const [wanted, message] of refusals) t.throws(() => set(wanted), { message });
  t.deepEqual(set({ dataCopies: 2, strictness: 'always' }), []);
  t.regex(set({ dataCopies: 3 })[0], /2 failure groups for 3 copies; there will be one copy in each/);
});
