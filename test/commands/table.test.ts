import test from 'ava';
import { formatDate, formatListing } from '../../src/commands/table.js';

const COLUMNS = [
  { field: 'name', title: 'Name', value: ({ name }) => name },
  { field: 'unused' },
  { title: 'Size', value: ({ size }) => size },
];
const ROWS = [
  { name: '007', size: 5 },
  { name: 'fe80::1%a+b', size: 12_345 },
];

test('a table aligns numbers to the right, and names stay text', (t) => {
  t.deepEqual(formatListing('mmx', {}, COLUMNS, ROWS).split('\n'), [
    'Name          Size',
    '-----------  -----',
    '007              5',
    'fe80::1%a+b  12345',
  ]);
});

test('-Y keeps empty fields and encodes what would break a line', (t) => {
  t.deepEqual(formatListing('mmx', { Y: true }, COLUMNS, ROWS).split('\n'), [
    'mmx::HEADER:version:reserved:reserved:name:unused:',
    'mmx::0:1:::007::',
    'mmx::0:1:::fe80%3A%3A1%25a%2Bb::',
  ]);
});

test('--json has the fields of -Y, with their types and unencoded', (t) => {
  const columns = [...COLUMNS, { field: 'size', value: ({ size }) => size }];
  t.deepEqual(JSON.parse(formatListing('mmx', { json: true }, columns, ROWS)), [
    { name: '007', unused: '', size: 5 },
    { name: 'fe80::1%a+b', unused: '', size: 12_345 },
  ]);
});

test('a column may encode its punctuation in some rows only', (t) => {
  const columns = [{ field: 'data', value: (text) => text, encoded: (text) => text.startsWith('/') }];
  const [, ...rows] = formatListing('mmx', { Y: true }, columns, ['/a;b', 'a;b']).split('\n');
  t.deepEqual(rows, ['mmx::0:1:::%2Fa%3Bb:', 'mmx::0:1:::a;b:']);
});

test('a date has its day padded with a space', (t) => {
  t.is(formatDate(new Date(2025, 2, 4, 9, 5, 7).getTime()), 'Tue Mar  4 09:05:07 2025');
});
