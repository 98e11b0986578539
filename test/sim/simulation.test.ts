import test from 'ava';
import { SABOTAGES } from './sabotage.js';
import { simulate } from './simulation.js';

const FIXED_SEEDS = 175;
const SEEDS_PER_TEST = 25;
/** Each of these once found a fault, in the file system or in the checker. */
const TELLING_SEEDS = [39, 121, 6657, 6686, 7767, 8285];
const MAX_SEEDS_TO_NOTICE = 400;

const failureOf = (seed) =>
  simulate(seed).then(
    () => undefined,
    (error) => `seed ${seed}: ${error.message}`,
  );

async function expectToPass(t, seeds) {
  for (const seed of seeds) t.is(await failureOf(seed), undefined);
}

for (let first = 1; first <= FIXED_SEEDS; first += SEEDS_PER_TEST) {
  test.serial(`seeds ${first} to ${first + SEEDS_PER_TEST - 1} keep every promise`, (t) =>
    expectToPass(
      t,
      Array.from({ length: SEEDS_PER_TEST }, (_, index) => first + index),
    ),
  );
}

test.serial('the seeds that found faults pass', (t) => expectToPass(t, TELLING_SEEDS));

test.serial('a seed replays exactly', async (t) => {
  const first = await simulate(4);
  t.notDeepEqual(await simulate(5), first);
  t.deepEqual(await simulate(4), first);
});

for (const [name, sabotage] of Object.entries(SABOTAGES)) {
  test.serial(`without the ${name}, a seed fails`, async (t) => {
    t.teardown(sabotage());
    let failure;
    for (let seed = 1; !failure && seed <= MAX_SEEDS_TO_NOTICE; seed++) failure = await failureOf(seed);
    t.truthy(failure);
    t.log(failure?.split('\n')[0].slice(0, 120));
  });
}
