/**
 * One node's part in making a mounted cluster, when every node is given the same list of storage nodes and nobody
 * directs them. Each step first looks at what exists, so a node that is set up does nothing and needs no quorum.
 */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { formatAddress, isSameAddress } from '../../cluster/network/addresses.js';
import { hasCode } from '../../cluster/rpc/method.js';
import { type Logger, messageOf } from '../../cluster/runtime/runtime.js';
import type { Address } from '../daemon/admin-calls.js';
import type { AdminClient } from '../daemon/admin-client.js';
import { allFinished } from '../daemon/waiting.js';
import { ensureImage, failureGroupOfHost } from './own-disks.js';
import {
  DATA_COPIES,
  ensureNsds,
  FILE_SYSTEM,
  mountWhenActive,
  startMember,
  waitForVoters,
  waitUntilActive,
} from './steps.js';

const CLUSTER_NAME = 'shoal';
const RETRY_MS = 250;
/** What neither another node's progress nor `mmsdrrestore` can cure. */
const LASTING = ['wrong-secret', 'invalid-address'];

export interface AssemblyPlan {
  readonly name: string;
  /** Where the others reach this node. */
  readonly address: Address;
  /** Each has a disk, and the first founds the cluster. A node that is not among them is a client. */
  readonly storageNodes: readonly Address[];
  readonly diskBytes: number;
  readonly mountPoint: string;
  /** For the other nodes, at each step. */
  readonly waitMs: number;
}

/** From 0; -1 for a client. */
export function rankOf({ address, storageNodes }: AssemblyPlan): number {
  return storageNodes.findIndex((node) => isSameAddress(node, address));
}

export class Assembly {
  private readonly rank: number;

  constructor(
    private readonly plan: AssemblyPlan,
    private readonly admin: AdminClient,
    private readonly log: Logger,
  ) {
    this.rank = rankOf(plan);
  }

  async run(): Promise<void> {
    const { admin } = this;
    const { mountPoint } = this.plan;
    await this.persist('enter the cluster', () => this.enter());
    await this.persist("record this node's address", () => this.recordAddress());
    const { mounts } = await admin.call('identity', {});
    const earlier = mounts.find(({ fileSystem }) => fileSystem === FILE_SYSTEM);
    if (earlier?.mountPoint === mountPoint) return;
    if (!earlier) await this.persist(`set up ${FILE_SYSTEM}`, () => this.setUpStorage());
    // A mount tells the operator that the cluster is ready, and so that it can lose a node.
    await this.persist('wait for all voters', () => waitForVoters(admin, FILE_SYSTEM));
    await mountWhenActive(admin, { fileSystem: FILE_SYSTEM, mountPoint });
  }

  private async persist(goal: string, attempt: () => Promise<void>): Promise<void> {
    const deadlineMs = performance.now() + this.plan.waitMs;
    for (let logged = ''; ; await sleep(RETRY_MS)) {
      try {
        return await attempt();
      } catch (error) {
        const cause = messageOf(error);
        if (hasCode(error, ...LASTING) || performance.now() >= deadlineMs) throw new Error(`cannot ${goal}: ${cause}`);
        if (cause !== logged) this.log.info(`cannot ${goal} yet: ${cause}`);
        logged = cause;
      }
    }
  }

  private async enter(): Promise<void> {
    const { admin, rank } = this;
    const { name, address, storageNodes } = this.plan;
    if ((await admin.call('identity', {})).clusterId !== undefined) return startMember(admin);
    const others = storageNodes.filter((_, index) => index !== rank);
    const surveys = others.map((other) => admin.call('survey', { members: [other] }));
    const states = await Promise.all(
      surveys.map((survey) =>
        survey.then(
          (config) => (config ? 'member' : 'new'),
          () => 'silent',
        ),
      ),
    );
    // Joining in the order of the list gives the nodes their numbers in that order.
    const ahead = others.find((_, index) => states[index] === 'new' && (rank < 0 || index < rank));
    if (ahead) throw new Error(`${format(ahead)} goes first`);
    const members = others.filter((_, index) => states[index] === 'member');
    if (members.length > 0) return admin.call('joinThrough', { members, name, host: address.host });
    // A node that does not answer may hold a cluster, of which this node has lost all memory.
    await allFinished(surveys);
    // All others are new, and none is ahead of this one.
    await admin.call('createCluster', { name: CLUSTER_NAME, nodeName: name, host: address.host });
  }

  private async recordAddress(): Promise<void> {
    const { address } = this.plan;
    const { self, config } = await this.admin.call('view', {});
    if (config.nodes.some((node) => node.id === self && isSameAddress(node, address))) return;
    await this.admin.call('setAddresses', { addresses: [{ node: self, ...address }] });
  }

  private async setUpStorage(): Promise<void> {
    const { admin, rank } = this;
    const { address, storageNodes } = this.plan;
    let config = await waitUntilActive(admin);
    if (rank >= 0 && !diskAt(config, address)) {
      await this.createDisk(config);
      config = await waitUntilActive(admin);
    }
    if (!config.fileSystems.some(({ name }) => name === FILE_SYSTEM)) {
      const missing = storageNodes.filter((node) => !diskAt(config, node));
      if (missing.length > 0) throw new Error(`there is no disk on ${missing.map(format).join(' and ')}`);
      if (rank !== 0) throw new Error('the first storage node has not created it');
      const disks = storageNodes.flatMap((node) => diskAt(config, node) ?? []);
      await admin.call('createFileSystem', { name: FILE_SYSTEM, disks, dataCopies: DATA_COPIES });
    }
    const own = diskAt(config, address);
    await admin.call('grow', { fileSystem: FILE_SYSTEM, nsds: own ? [own] : [] });
  }

  private async createDisk(config: ClusterConfig): Promise<void> {
    const { admin } = this;
    const { self } = await admin.call('view', {});
    const name = `${this.plan.name}_d1`;
    const path = `disks/${name}.img`;
    await ensureImage(join(admin.home, path), this.plan.diskBytes);
    await ensureNsds(admin, config, [{ name, path, failureGroup: failureGroupOfHost(config, self) }]);
  }
}

function diskAt(config: ClusterConfig, address: Address): string | undefined {
  const server = config.nodes.find((node) => isSameAddress(node, address));
  return server && config.nsds.find(({ servers, usage }) => servers.includes(server.id) && usage !== 'desc-only')?.name;
}

function format({ host, port }: Address): string {
  return formatAddress(host, port);
}
