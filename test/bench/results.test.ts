import test from 'ava';
import { chartOf } from './comparison/chart.js';
import { markdownOf, rowsOf } from './comparison/results.js';
import { inTurn, medianOf } from './measuring.js';

const samplesOf = (workload: string, ...rates: number[]) => rates.map((rate) => ({ workload, rate }));

test('the median sorts by value, and lies between the middle two of an even number', (t) => {
  t.is(medianOf([100, 9, 20]), 20);
  t.is(medianOf([4, 1, 10, 2]), 3);
  t.throws(() => medianOf([]));
});

test('each goes first in turn', (t) => {
  t.deepEqual(
    [0, 1, 2, 3].map((round) => inTurn(['a', 'b', 'c'], round).join('')),
    ['abc', 'bca', 'cab', 'abc'],
  );
});

test('the ratio is to the best rival, and a wrong read gets a footnote', (t) => {
  const rows = rowsOf(
    new Map([
      ['Shoal', samplesOf('a | b', 1000, 9000, 3000)],
      ['Slow', [{ workload: 'a | b', rate: 10, fault: 'it was stale' }]],
      ['Fast', samplesOf('a | b', 2000)],
    ]),
  );
  t.deepEqual(markdownOf(rows).split('\n'), [
    '| Workload | Shoal | Slow | Fast | Ratio to the best rival |',
    '|---|---:|---:|---:|---:|',
    '| a \\| b | 3,000 | 10 † | 2,000 | 1.50 |',
    '',
    '† Slow, "a | b": it was stale.',
  ]);
});

test('without rivals there is no ratio', (t) => {
  t.is(markdownOf(rowsOf(new Map([['Shoal', samplesOf('w', 7)]]))), '| Workload | Shoal |\n|---|---:|\n| w | 7 |');
});

test('the chart escapes its text, and its bars are in proportion', (t) => {
  const workload = '`cat` <a> & "b"';
  const chart = chartOf(
    rowsOf(
      new Map([
        ['Shoal', samplesOf(workload, 50)],
        ['R&D', samplesOf(workload, 100)],
      ]),
    ),
  );
  t.true(chart.includes('>cat &#60;a&#62; &#38; &#34;b&#34;<'));
  t.true(chart.includes('>R&#38;D<'));
  const [short, long] = [...chart.matchAll(/<rect .*width="(\d+)"/g)].map((match) => Number(match[1]));
  t.is(2 * short, long);
});
