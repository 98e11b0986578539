import test from 'ava';
import { runStory } from './upkeep.js';

test('five IPv6 hosts go from init and join through disk maintenance and a death', async (t) => {
  let invitation: string[];
  const setUp = (hosts, host, words) =>
    hosts.shoal(host, ...words, '--disk', hosts.disk(host, 'd1'), '--mount', hosts.mountPoint(host));
  await runStory(t, {
    family: 6,
    killDuring: 'mmrpldisk',
    async found(hosts) {
      invitation = /shoal (join \S+)/.exec(await setUp(hosts, 1, ['init']))[1].split(' ');
      for (const host of [2, 3]) await setUp(hosts, host, invitation);
    },
    async grow(hosts) {
      await Promise.all([4, 5].map((host) => setUp(hosts, host, invitation)));
    },
  });
});
