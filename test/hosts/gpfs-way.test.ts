import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { HOSTS } from './hosts.js';
import { runStory } from './upkeep.js';

async function makeNsds(hosts, numbers): Promise<string> {
  const stanza = (n) => `%nsd: nsd=host${n}_d1 device=${hosts.disk(n, 'd1')} servers=192.0.2.${n} failureGroup=${n}\n`;
  const file = hosts.file(`disks${numbers[0]}.stanza`, numbers.map(stanza).join(''));
  await hosts.shoal(1, 'mmcrnsd', '-F', file);
  return file;
}

const mount = (hosts, numbers) =>
  Promise.all(numbers.map((n) => hosts.shoal(1, 'mmmount', 'fs0', hosts.mountPoint(n), '-N', `192.0.2.${n}`)));

test('five hosts go from mmcrcluster and mmaddnode through disk maintenance and a death', async (t) => {
  await runStory(t, {
    family: 4,
    killDuring: 'mmdeldisk',
    async found(hosts) {
      await hosts.shoal(1, 'secret');
      for (const host of HOSTS.slice(1)) {
        mkdirSync(hosts.home(host));
        copyFileSync(join(hosts.home(1), 'secret'), join(hosts.home(host), 'secret'));
      }
      await Promise.all(HOSTS.map((host) => hosts.startDaemon(host)));
      const nodes = hosts.file('nodes', '192.0.2.1:quorum-manager\n192.0.2.2:quorum-manager\n192.0.2.3:quorum\n');
      await hosts.shoal(1, 'mmcrcluster', '-N', nodes, '-C', 'grove');
      await hosts.shoal(1, 'mmstartup', '-a');
      const stanzas = await makeNsds(hosts, [1, 2, 3]);
      // The hosts share one tree of directories, so each needs a mount point of its own.
      await hosts.shoal(1, 'mmcrfs', 'fs0', '-F', stanzas, '-r', '2', '-A', 'no', '-T', hosts.mountPoint(1));
      await mount(hosts, [1, 2, 3]);
    },
    async grow(hosts) {
      await hosts.shoal(1, 'mmaddnode', '-N', '192.0.2.4,192.0.2.5');
      await hosts.shoal(1, 'mmadddisk', 'fs0', '-F', await makeNsds(hosts, [4, 5]));
      await mount(hosts, [4, 5]);
    },
  });
});
