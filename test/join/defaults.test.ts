import { hostname } from 'node:os';
import test from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { outputOf, run } from '../commands/harness.js';
import { eventually, makeHosts } from './hosts.js';

const [one, two] = makeHosts(test, ['', '']);

test('in a network of their own, hosts find their addresses, and follow when one is taken away', async (t) => {
  const script = `node=$0 bin=$1; shoal() { "$node" "$bin" "$@"; }
    ip link set lo up; ip link add side type veth peer name main; ip link set side up; ip link set main up
    ip address add 198.51.100.1/24 dev side; ip address add 192.0.2.1/24 dev main
    ip address add 2001:db8::1/64 dev main nodad; ip route add default dev main
    line=$(SHOAL_HOME=$2 shoal init --disk "$2.img" --disk-size 32M --mount "$2-mnt" | tail -n 1)
    SHOAL_HOME=$3 $line --name second --listen '[::]:1192' --mount "$3-mnt"`;
  const joined = await outputOf(
    run(['unshare', '--net', 'sh', '-ec', script, process.execPath, SHOAL_BIN, one.home, two.home]),
  );
  t.regex(joined, /second is node 2 .* at 192.0.2.1:1192/);
  t.like((await two.config()).nodes[0], { name: hostname().split('.')[0], host: '192.0.2.1', port: 1191 });

  await two.run('set-address', 'second=[2001:db8::1]');
  const { pid } = await one.admin.call('identity', {});
  await outputOf(run(['nsenter', `--net=/proc/${pid}/ns/net`, 'ip', 'address', 'del', '192.0.2.1/24', 'dev', 'main']));
  await eventually(async () => (await two.config()).nodes[0].host === '2001:db8::1');
  await two.inMount('echo moved > file; sync file');
  t.is(await one.inMount('cat file'), 'moved\n');
});
