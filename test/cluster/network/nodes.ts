import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { type Identity, loadIdentity } from '../../../cluster/network/identity.js';
import { startPeerNetwork } from '../../../cluster/network/peer-network.js';

export async function temporaryDirectory(t): Promise<string> {
  const directory = await mkdtemp(join(tmpdir(), 'shoal-network-'));
  t.teardown(() => rm(directory, { recursive: true }));
  return directory;
}

export async function newIdentity(t): Promise<Identity> {
  return loadIdentity(join(await temporaryDirectory(t), 'key'));
}

export async function until(condition: () => unknown, limitMs = 10_000): Promise<void> {
  const deadline = performance.now() + limitMs;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`not true in ${limitMs} ms: ${condition}`);
    await setTimeout(2);
  }
}

/** A network that records what it hears and logs. It takes the frame `malformed` for one. */
export async function startNode(
  t,
  id: number,
  { host = '127.0.0.1', port = 0, identity, listen = true, ...more } = {},
) {
  identity ??= await newIdentity(t);
  const logs: string[] = [];
  const record = (line) => logs.push(line);
  const log = { debug: record, info: record, warn: record, error: record };
  const network = await startPeerNetwork({ identity, host, port, log, ...more });
  t.teardown(() => network.stop());
  const frames = [];
  const losses: string[] = [];
  const receiver = {
    frame: (from, lane, frame) => {
      if (Buffer.from('malformed').equals(frame)) throw new Error('no such message');
      frames.push({ from, lane, frame });
    },
    lost: (peer, lane) => losses.push(`${peer} ${lane}`),
  };
  if (listen) network.listen(receiver);
  return {
    identity,
    network,
    receiver,
    logs,
    frames,
    losses,
    member: { id, peerId: identity.peerId, host, port: network.port },
    say: (to, text, lane = 'control') => network.send(to, lane, [Buffer.from(text)]),
    heard: (lane = 'control') => frames.filter((entry) => entry.lane === lane).map(({ frame }) => String(frame)),
  };
}

export function introduce(...nodes): void {
  for (const { network } of nodes) network.setMembers(nodes.map(({ member }) => member));
}

export async function startPair(t) {
  const nodes = [await startNode(t, 1), await startNode(t, 2)];
  introduce(...nodes);
  return nodes;
}
