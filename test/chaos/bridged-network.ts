/** A network namespace for each node, joined by a bridge in one more. Nothing leads out of them. */
import { randomBytes } from 'node:crypto';
import { NODES, type Undo } from './rig.js';
import { type CleanUp, tool } from './system-tools.js';

type Link = readonly [from: number, to: number];

/** Sends a datagram over every link, and prints the links that carried one. */
const PROBE = `
import ctypes, json, select, socket, sys, time
nodes, expected = json.loads(sys.argv[1])
sockets = {}
for number, namespace, address in nodes:
    with open(namespace) as file:
        assert ctypes.CDLL(None).setns(file.fileno(), 0) == 0, 'cannot enter ' + namespace
    sockets[number] = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sockets[number].bind((address, 0))
for a in sockets:
    for b in sockets:
        if a != b:
            sockets[a].sendto(b'%d,%d' % (a, b), sockets[b].getsockname())
arrived = []
while ready := select.select(list(sockets.values()), [], [], 3 if len(arrived) < expected else 0.05)[0]:
    arrived += [each.recv(16).decode() for each in ready]
print(*sorted(arrived))
`;

export class BridgedNetwork {
  private readonly prefix = `shoal-chaos-${randomBytes(4).toString('hex')}`;

  /** Links can be cut only in IPv4. */
  constructor(
    private readonly nodes: readonly number[] = NODES,
    private readonly family: 4 | 6 = 4,
  ) {}

  async create(cleanUp: CleanUp): Promise<void> {
    const hub = `${this.prefix}-bridge`;
    for (const name of [hub, ...this.nodes.map((node) => this.name(node))]) {
      await tool('ip', 'netns', 'add', name);
      cleanUp.add(() => tool('ip', 'netns', 'delete', name));
    }
    const ip = (namespace: string, words: string): Promise<string> => tool('ip', '-n', namespace, ...words.split(' '));
    await ip(hub, 'link add bridge0 up type bridge');
    for (const node of this.nodes) {
      const name = this.name(node);
      await ip(hub, `link add port${node} up master bridge0 type veth peer name eth0 netns ${name}`);
      await ip(name, `address add ${this.address(node)}/${this.family === 4 ? '24' : '64 nodad'} dev eth0`);
      await ip(name, 'link set eth0 up');
      await ip(name, 'link set lo up');
    }
  }

  address(node: number): string {
    return this.family === 4 ? `192.0.2.${node}` : `2001:db8::${node}`;
  }

  /** Goes before a command. `ip netns exec` would hide the command's mounts from everyone else. */
  enter(node: number): string[] {
    return ['nsenter', `--net=${this.path(node)}`];
  }

  /** The receiver drops the packets, so that the sender is told nothing. */
  async cut(links: readonly Link[]): Promise<Undo> {
    const receivers = [...new Set(links.map(([, to]) => to))];
    const onReceivers = (rules: (node: number) => string): Promise<unknown> =>
      Promise.all(receivers.map((node) => tool(...this.enter(node), 'nft', rules(node))));
    await onReceivers((node) => {
      const senders = links.filter(([, to]) => to === node).map(([from]) => this.address(from));
      return `table ip chaos { chain cut { type filter hook input priority 0; ip saddr { ${senders} } drop; }; }`;
    });
    await this.verify(links);
    return async () => {
      await onReceivers(() => 'delete table ip chaos');
      await this.verify([]);
    };
  }

  private async verify(cut: readonly Link[]): Promise<void> {
    const links = this.nodes.flatMap((from) => this.nodes.filter((to) => to !== from).map((to) => `${from},${to}`));
    const open = links.filter((link) => !cut.map(String).includes(link));
    const nodes = this.nodes.map((node) => [node, this.path(node), this.address(node)]);
    const found = await tool('python3', '-c', PROBE, JSON.stringify([nodes, open.length]));
    if (found !== open.join(' ')) throw new Error(`the open links should be ${open.join(' ')}, but are ${found}`);
  }

  private name(node: number): string {
    return `${this.prefix}-${node}`;
  }

  private path(node: number): string {
    return `/run/netns/${this.name(node)}`;
  }
}
