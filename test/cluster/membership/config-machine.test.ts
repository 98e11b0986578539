import test from 'ava';
import { applyCommand, readHistory, readState } from '../../../cluster/membership/config-machine.js';
import { firstConfig } from '../../../cluster/membership/first-config.js';
import { Command } from '../../../cluster/membership/membership.generated.js';
import { settingsOf } from '../../../cluster/membership/settings.js';

const node = { name: 'node1', peerId: 'peer1', host: '127.0.0.1', port: 1191 };
const first = (settings = {}) => firstConfig({ name: 'test', id: '42', node, settings });

function founded() {
  const records = new Map();
  const store = { get: (key) => records.get(key), put: (key, value) => records.set(key, value) };
  const apply = (command) => {
    applyCommand(store, Command.encode({ format: 1, origin: 1, ...command }));
    return readState(store).config;
  };
  apply({ found: first() });
  return { store, apply };
}

test('the first configuration has one quorum node and only the settings that differ', (t) => {
  const config = first({ leaseDurationMs: 5000, maxFilesToCache: 7 });
  t.like(config, { version: 1, lastNodeId: 1, nodes: [{ ...node, id: 1, quorum: true, incarnation: 0 }] });
  t.deepEqual(config.settings, [{ name: 'maxFilesToCache', value: '7' }]);
  t.is(settingsOf(config).maxFilesToCache, 7);
  t.throws(() => first({ leaseDurationMs: Number.NaN }), { code: 'invalid-config' });
});

test('a cluster is founded once', (t) => {
  t.is(founded().apply({ found: { ...first(), name: 'other' } }).name, 'test');
});

test('a repeated join changes nothing, even after its incarnation has ended', (t) => {
  const { apply } = founded();
  t.like(apply({ join: { id: 7, seenVersion: 1 } }), { version: 2, nodes: [{ incarnation: 2 }] });
  t.is(apply({ join: { id: 7, seenVersion: 2 } }).version, 2);
  apply({ end: 2 });
  t.like(apply({ join: { id: 7, seenVersion: 3 } }), { version: 3, nodes: [{ incarnation: 0 }] });
});

test('late commands of a dead process leave its successor alone', (t) => {
  const { apply } = founded();
  apply({ join: { id: 7, seenVersion: 1 } });
  apply({ join: { id: 8, seenVersion: 2 } });
  apply({ join: { id: 7, seenVersion: 2 } });
  apply({ join: { id: 6, seenVersion: 1 } });
  apply({ leave: 7 });
  t.like(apply({ end: 2 }), { version: 3, nodes: [{ incarnation: 3 }] });
  t.like(apply({ leave: 8 }), { version: 4, nodes: [{ incarnation: 0 }] });
});

test('unknown and expelled nodes cannot join', (t) => {
  const { apply } = founded();
  t.is(apply({ origin: 9, join: { id: 7, seenVersion: 1 } }).version, 1);
  const config = first();
  config.nodes[0].expelled = true;
  apply({ change: { id: 1, config } });
  t.like(apply({ join: { id: 7, seenVersion: 2 } }), { version: 2, nodes: [{ incarnation: 0 }] });
});

test('a change applies only to the version that it was made from', (t) => {
  const { apply, store } = founded();
  apply({ change: { id: 5, config: { ...first(), name: 'a' } } });
  t.like(apply({ change: { id: 6, config: { ...first(), name: 'b' } } }), { version: 2, name: 'a' });
  t.is(readHistory(store, 1).changeId, 5);
});

test('the longest lease is remembered until it is declared over', (t) => {
  const { apply, store } = founded();
  apply({ change: { id: 5, config: first({ leaseDurationMs: 1000 }) } });
  apply({ longLeasesOver: 1 });
  t.is(readState(store).longestLeaseMs, 5000);
  apply({ longLeasesOver: 2 });
  t.like(readState(store), { longestLeaseMs: 1000, config: { version: 2 } });
});

test('a newer format is a clear error', (t) => {
  t.throws(() => founded().apply({ format: 2, end: 1 }), { message: /format 2.*upgrade Shoal/ });
});
