import { nameOf } from '../../../cluster/membership/config-rules.js';
import { hasCode } from '../../../cluster/rpc/method.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import type { Handlers, MountEntry, None, OnFileSystem } from '../admin-calls.js';
import { callOn } from '../forwarding.js';
import { type CensusEntry, type NodeMounts, takeMountCensus } from '../mount-census.js';
import { commitUnmounted, type MountOrder, type OrderOutcome, obey } from '../mount-orders.js';
import { fileSystemNamed } from '../names.js';
import type { Service } from '../service.js';

/** Less than the admin client waits, so that a silent node is named. */
const ORDER_MS = 80_000;

export interface MountCalls {
  /** For set-up. Mounts there, making the directory if need be, and makes that this node's usual mount point. */
  mount(request: MountEntry): void;
  /** For set-up. Forces the unmount and commits. Without `untilRestart` the node forgets its own mount point. */
  unmount(request: OnFileSystem & { untilRestart?: boolean }): void;
  /** Gives the order to all the nodes at once. The outcomes are in their order. */
  orderMounts(request: { nodes: readonly NodeId[]; order: MountOrder }): OrderOutcome[];
  obeyMountOrder(request: MountOrder): OrderOutcome;
  mountCensus(request: None): CensusEntry[];
  /** Waits for a mount or an unmount that is under way. */
  localMounts(request: None): NodeMounts;
}

export function mountHandlers(service: Service): Handlers<MountCalls> {
  const { mounts } = service;
  const named = (name: string) => fileSystemNamed(service.running().membership.config(), name);
  return {
    mount: ({ fileSystem: name, mountPoint }) =>
      service.inTurn(async () => {
        const fileSystem = named(name);
        const current = mounts.stateOf(fileSystem);
        if (current?.mountPoint === mounts.pathOf(mountPoint)) {
          return mounts.records.mounted(fileSystem, { mountPoint, options: current.options }, true);
        }
        if (current) await mounts.unmount(fileSystem, false);
        await mounts.mount(fileSystem, { mountPoint, options: fileSystem.mountOptions }, true).catch((error) => {
          const { self, config } = service.member();
          throw new Error(`${nameOf(config, self)}: ${messageOf(error)}`);
        });
      }),
    async unmount({ fileSystem: name, untilRestart = false }) {
      const fileSystem = named(name);
      await service.inTurn(async () => {
        await mounts.unmount(fileSystem, true);
        if (!untilRestart) await mounts.records.forget(fileSystem);
      });
      await commitUnmounted(service, fileSystem);
    },
    orderMounts: ({ nodes, order }) => Promise.all(nodes.map((node) => orderOn(service, node, order))),
    obeyMountOrder: (order) => obey(service, order),
    mountCensus: () => takeMountCensus(service),
    localMounts: () => service.inTurn(async () => mounts.describe()),
  };
}

async function orderOn(service: Service, node: NodeId, order: MountOrder): Promise<OrderOutcome> {
  try {
    return await callOn(service, node, 'obeyMountOrder', order, ORDER_MS);
  } catch (error) {
    const isOut = service.member().config.nodes.some(({ id, incarnation }) => id === node && incarnation === 0);
    if (order.action === 'unmount' && isOut && hasCode(error, 'unreachable')) {
      return { notes: ['the node is down, and was not told'], problems: [] };
    }
    return { notes: [], problems: [messageOf(error)] };
  }
}
