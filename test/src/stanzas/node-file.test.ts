import test from 'ava';
import { resolveNodes } from '../../../src/commands/node-list.js';
import { readNodeDescriptors } from '../../../src/stanzas/node-file.js';
import { ENCODINGS, LINE_ENDS, saver, withoutPlaces } from './saved-files.js';

const NODES = `# Baie nº 1
oak1:quorum-manager
\toak2.example : Manager-QUORUM : oak2-adm  # second
192.0.2.3@1200:quorum:

[2001:db8::4]:nonquorum-client::server
[fe80::5%eth0]@1201:manager
db::
oak7`;
const PLAIN = { quorum: false, manager: false };

test('a node file means the same however it was saved', (t) => {
  const save = saver(t);
  const expected = [
    { host: 'oak1', quorum: true, manager: true },
    { host: 'oak2.example', quorum: true, manager: true, adminName: 'oak2-adm' },
    { host: '192.0.2.3', port: 1200, quorum: true, manager: false },
    { host: '2001:db8::4', ...PLAIN },
    { host: 'fe80::5%eth0', port: 1201, quorum: false, manager: true },
    { host: 'db', ...PLAIN },
    { host: 'oak7', ...PLAIN },
  ];
  for (const [name, encode] of Object.entries(ENCODINGS)) {
    for (const lineEnd of LINE_ENDS) {
      t.deepEqual(withoutPlaces(readNodeDescriptors(save(encode(NODES.replaceAll('\n', lineEnd))))), expected, name);
    }
  }
  t.deepEqual(readNodeDescriptors('oak1@1,oak1@2:quorum'), [
    { where: 'node 1', host: 'oak1', port: 1, ...PLAIN },
    { where: 'node 2', host: 'oak1', port: 2, quorum: true, manager: false },
  ]);
});

test('a mistake in a node file names the line and the cause', (t) => {
  const save = saver(t);
  const mistakes = {
    'oak2:qourum': "unknown designation 'qourum'; did you mean quorum?",
    'oak2:quorum-nonquorum': 'a node is either quorum or nonquorum',
    'oak2:manager-client': 'a node is either manager or client',
    'oak2:quorum,manager': 'designations are joined by a dash',
    'oak2::quorum': 'follow the first colon',
    'oak2:quorum:manager': 'designations are joined by a dash',
    'oak2:1191': 'a port follows an @, as in @1191',
    'oak2@0': "port '0' is not a number from 1 to 65535",
    'oak2 quorum': "'oak2 quorum' is not a host name",
    '192.0.2.300': "'192.0.2.300' is not a host name",
    '2001:db8::1:quorum': 'put the IPv6 address in brackets: [2001:db8::1]',
    '[oak2]': 'does not start with an IPv6 address',
    'oak2:::::x': 'has more fields',
    OAK1: 'oak1 is already given at',
  };
  for (const [line, cause] of Object.entries(mistakes)) {
    const file = save(`oak1\n${line}\n`);
    const { message } = t.throws(() => readNodeDescriptors(file), undefined, line);
    t.true(message.startsWith(`${file}:2: `) && message.includes(cause), `${message} lacks ${cause}`);
  }
  t.throws(() => readNodeDescriptors(save('# none\n')), { message: /names no node$/ });
  t.throws(() => readNodeDescriptors('./absent'), { message: 'cannot read ./absent: no such file or directory' });
});

const CONFIG = {
  nodes: [
    { id: 1, name: 'oak1.example', host: '192.0.2.1', port: 1191, quorum: true, manager: true },
    { id: 2, name: 'oak2', host: '2001:db8::2', port: 1191, quorum: true, manager: false, adminName: 'oak2-adm' },
    { id: 3, name: '1', host: '127.0.0.1', port: 1200, quorum: false },
    { id: 5, name: 'oak5', host: '127.0.0.1', port: 1201, quorum: false },
  ],
  nsds: [{ servers: [5, 2] }],
};
const idsOf = (...lists: string[]) => resolveNodes(CONFIG, lists, { localhost: [2] }).map(({ id }) => id);

test('-N takes names, numbers, ranges, hosts, classes and files', (t) => {
  const lists = {
    'oak5,2,OAK2': [5, 2],
    1: [3],
    '2-9': [2, 3, 5],
    'oak1,oak2-adm': [1, 2],
    '192.0.2.1,2001:db8::2,[2001:db8::2],127.0.0.1@1201': [1, 2, 5],
    all: [1, 2, 3, 5],
    quorumNodes: [1, 2],
    nonquorumnodes: [3, 5],
    managernodes: [1],
    clientnodes: [2, 3, 5],
    nsdnodes: [2, 5],
    localhost: [2],
    [saver(t)('oak5:quorum # first\r\n2\r\n')]: [5, 2],
  };
  for (const [list, ids] of Object.entries(lists)) t.deepEqual(idsOf(list), ids, list);
  t.deepEqual(idsOf('oak5', 'quorumnodes'), [5, 1, 2]);
});

test('-N refuses what names no node, or several by chance', (t) => {
  t.throws(() => idsOf('oak2,oak9'), { message: 'the cluster has no node oak9' });
  t.throws(() => idsOf('127.0.0.1'), { message: '127.0.0.1 could be any of 1, oak5' });
  t.throws(() => idsOf('6-9'), { message: 'no node of the cluster is among 6-9' });
  t.throws(() => idsOf('mount'), { message: 'this command does not take the node class mount' });
  const file = saver(t)('oak2\noak9\n');
  t.throws(() => idsOf(file), { message: `${file}:2: the cluster has no node oak9` });
});
