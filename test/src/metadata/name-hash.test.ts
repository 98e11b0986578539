import test from 'ava';
import { FIRST_HASH, nameHash } from '../../../src/metadata/name-hash.js';

test('the hash is as stored file systems have it', (t) => {
  t.is(nameHash(0, 'a'), 2819939436171515);
  t.is(nameHash(1, 'a'), 865982347766062);
  t.is(nameHash(1, 'lost+found'), 4294712698589663);
  t.is(nameHash(0xffffffff, '\xff\x01'), 1439144090436845);
  t.is(nameHash(7, 'x'.repeat(255)), 2361668348293395);
});

test('similar names get distinct hashes that can serve as cursors', (t) => {
  const hashes = Array.from({ length: 100_000 }, (_, index) => nameHash(1, `file${index}`));
  t.is(new Set(hashes).size, hashes.length);
  t.true(hashes.every((hash) => Number.isSafeInteger(hash) && hash >= FIRST_HASH));
});
