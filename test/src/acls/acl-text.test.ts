import test from 'ava';
import fc from 'fast-check';
import { formatAcl, parseAcl } from '../../../src/commands/acls/acl-text.js';

const BASE = 'user::rwxc\ngroup::r-x-\nother::----\n';
const ROOT = { uid: 0, gid: 0 };
const again = (text: string) => formatAcl(ROOT, parseAcl('acl', text).entries);

test("entries come out in GPFS's order, with names, and with what the mask leaves of them", (t) => {
  const lines = ['mask::rw--', 'user:root:r-x-  #effective: r---', 'user:4000001:r---', 'group:root:-w--', ''];
  t.is(
    again(`group:0:w\n USER : root : r-x # why\nuser:4000001:r\nmask::rw-c\n\n${BASE}`),
    `#owner:root\n#group:root\n${BASE.replace('r-x-', 'r-x-  #effective: r---')}${lines.join('\n')}`,
  );
});

test('a missing mask limits nobody, and control for others gets a note', (t) => {
  t.regex(again(`${BASE}user:7:-w--`), /\nmask::rwx-\n/);
  t.notRegex(again(BASE), /mask/);
  t.deepEqual(parseAcl('acl', `${BASE}mask::rwxc`).notes, []);
  t.regex(parseAcl('acl', `${BASE}user:root:rwxc`).notes[0], /c is not kept for user:root:/);
});

test('a mistake is named with its line', (t) => {
  const mistakes: [string, RegExp][] = [
    ['usr:root:rwx', /acl:4: unknown kind of entry 'usr'; did you mean user/],
    ['user:no such user:rwx', /acl:4: there is no user 'no such user'/],
    ['group:--help:rwx', /acl:4: there is no group '--help'/],
    ['user:4294967295:rwx', /acl:4: there is no user/],
    ['user:root:rwz', /acl:4: 'rwz' are not permissions/],
    ['user:root:rr', /not permissions/],
    ['user:root:', /not permissions/],
    ['user:root', /acl:4: 'user:root' is not an entry/],
    ['mask:root:rwx', /takes no name/],
    ['user:root:r\nuser:0:w', /acl:5: user 0 is already given at acl:4/],
    ['other::r', /other:: is already given at acl:3/],
    ['default:user::rwx', /with -d/],
    ['special:owner@:rwxc:allow:FileInherit', /NFSv4/],
    [Array.from({ length: 8188 }, (_, id) => `user:${id}:r`).join('\n'), /at most 8191 entries/],
  ];
  for (const [line, message] of mistakes) t.throws(() => parseAcl('acl', BASE + line), { message });
  t.throws(() => parseAcl('acl', 'user::rwx\nother::r'), { message: /group:: is missing/ });
});

test('only the listing of an absent default ACL stands for none', (t) => {
  t.deepEqual(parseAcl('acl', formatAcl(ROOT, []), true).entries, []);
  t.throws(() => parseAcl('acl', '', true), { message: /user:: is missing/ });
  t.throws(() => parseAcl('acl', formatAcl(ROOT, [])), { message: /user:: is missing/ });
});

test('what is shown reads back as the same ACL', (t) => {
  const bits = fc.nat(7);
  const named = (kind) =>
    fc.uniqueArray(fc.record({ kind: fc.constant(kind), id: fc.nat(12), permissions: bits }), {
      selector: ({ id }) => id,
      maxLength: 4,
    });
  const acls = fc.tuple(fc.tuple(bits, bits, bits, bits), named('user'), named('group'));
  const check = ([base, users, groups]) => {
    const kinds = ['user', 'group', 'other', 'mask'];
    const entries = [...kinds.map((kind, at) => ({ kind, id: undefined, permissions: base[at] })), ...users, ...groups];
    const plain = entries.map((entry) => ({ ...entry }));
    t.deepEqual(parseAcl('acl', formatAcl(ROOT, plain)).entries, plain);
  };
  fc.assert(fc.property(acls, check), { seed: 1, numRuns: 15 });
});
