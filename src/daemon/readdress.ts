/** An administrator says where nodes are now. That works without quorum, since it may be what brings quorum back. */
import { type Address, plainHost } from '../../cluster/network/addresses.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { checkAddress } from '../node/add-node.js';
import { callOn } from './forwarding.js';
import type { Service } from './service.js';
import { poll } from './waiting.js';

const TELL_MS = 3000;

export type NodeAddress = Address & { readonly node: NodeId };

/** Resolves with whether the addresses are on record already. */
export async function setAddresses(service: Service, given: readonly NodeAddress[]): Promise<boolean> {
  const addresses = given.map(({ node, host, port }) => ({ node, host: plainHost(host), port }));
  const nodes = service.addresses.members();
  const moved = addresses.map(({ node: id, host, port }) => {
    const node = nodes.find((candidate) => candidate.id === id);
    if (!node) throw new Error(`the cluster has no node ${id}`);
    return Object.assign(node, { host, port });
  });
  for (const node of moved) checkAddress(nodes, node);
  await service.addresses.record(addresses);
  const { state } = service.report();
  if (state !== 'active') {
    // This node's log may be too old to lead, and then the others have to find each other.
    const tell = (id: NodeId): Promise<boolean> =>
      callOn(service, id, 'suggestAddresses', { addresses }, TELL_MS).then(
        () => true,
        () => false,
      );
    await Promise.all(nodes.map(({ id }) => poll(TELL_MS, () => tell(id))));
  }
  return service.addresses.commit().then(
    () => true,
    (error) => (hasCode(error, 'no-quorum', 'shut-down') ? false : Promise.reject(error)),
  );
}

export function suggestAddresses(service: Service, addresses: readonly NodeAddress[]): void {
  for (const { node, host, port } of addresses) service.suggest(node, { host, port });
}
