import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import type { DiskUsage } from '../../cluster/membership/nsd-config.generated.js';
import type { DiskFacts, Label, Volume } from '../../cluster/nsd/nsd.generated.js';
import { LABEL, WIPE } from '../../cluster/nsd/nsd-methods.js';
import { firstService } from '../../cluster/nsd/serving.js';
import { hasCode } from '../../cluster/rpc/method.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { SYSTEM_POOL } from '../../cluster/space/pools.js';
import { checkName, randomHex } from './naming.js';
import type { Node } from './node.js';
import { about, askServer, checkServers, findOn, freshConfig, nodesSeeing, spreadConfig } from './nsd-requests.js';

/** Added to the first server's number, so that by default a node's disks are one failure group. */
const DEFAULT_GROUP_BASE = 4000;

export interface NewNsd {
  readonly name: string;
  readonly path: string;
  readonly failureGroup: string;
  readonly usage?: DiskUsage;
}

export interface WantedNsd extends Partial<NewNsd> {
  /** What its errors start with. */
  readonly where?: string;
  /** On the first server. */
  readonly path: string;
  /** Without them the disk is directly attached: this node labels it, and every node that then sees it serves it. */
  readonly servers?: NodeId[];
  readonly pool?: string;
}

export interface NewNsds {
  readonly disks: readonly WantedNsd[];
  /** Whatever the disks hold may be destroyed. */
  readonly overwrite?: boolean;
  /** A disk may have the label that an earlier call, which was cut short, gave it. */
  readonly resume?: boolean;
}

export interface CreatedNsds {
  /** In the order of the disks. */
  readonly names: string[];
  readonly notes: string[];
}

interface Plan {
  readonly wanted: WantedNsd;
  readonly label: Label;
  readonly labeller: NodeId;
  servers: NodeId[];
  facts: DiskFacts;
}

/** Labels a disk of this node and makes this node its server. It completes an earlier call that was cut short. */
export async function createNsd(node: Node, nsd: NewNsd): Promise<void> {
  await createNsds(node, { disks: [{ ...nsd, servers: [node.options.self] }], resume: true });
}

/** All or none. No disk is written to before all have been checked. */
export async function createNsds(node: Node, request: NewNsds): Promise<CreatedNsds> {
  const plans = await checkAll(node, request);
  const labelled: Plan[] = [];
  const notes: string[] = [];
  try {
    // One at a time: only its new label shows that two servers have been given the same shared disk.
    for (const plan of plans) {
      const earlier = labelled.map(({ label }) => label);
      plan.facts = await about(plan.wanted.where, () => askLabel(node, plan, request, earlier));
      labelled.push(plan);
    }
    for (const plan of plans) notes.push(...(await findServers(node, plan)));
    await node.membership.change((config) => {
      for (const plan of plans) addNsd(config, plan);
    });
  } catch (error) {
    // The change may yet take effect, and then needs the labels.
    if (hasCode(error, 'no-quorum', 'closed')) throw error;
    throw new Error([messageOf(error), ...(await takeBack(node, labelled))].join('; '));
  }
  await spreadConfig(node);
  return { names: plans.map(({ label }) => label.name), notes };
}

async function checkAll(node: Node, request: NewNsds): Promise<Plan[]> {
  const { self, runtime } = node.options;
  const config = await freshConfig(node);
  const plans: Plan[] = [];
  for (const [index, wanted] of request.disks.entries()) {
    const { where, name = `gpfs${config.lastNsdId + index + 1}nsd`, path, servers = [self] } = wanted;
    await about(where, async () => {
      checkName('NSD', name);
      checkUnused(config, name);
      checkServers(config, servers);
      const label = { clusterId: config.id, volumeId: randomHex(runtime, 16), name };
      const draft = { wanted, label, labeller: servers[0] ?? self, servers };
      const facts = await askLabel(node, draft, request, 'check');
      const twin = plans.find((other) => facts.identity !== '' && other.facts.identity === facts.identity);
      if (twin) throw new Error(`${path} is the same disk as ${twin.wanted.path}, which is already listed`);
      plans.push({ ...draft, facts });
    });
  }
  return plans;
}

/** `earlier` are the labels that this call has written so far. */
function askLabel(
  node: Node,
  { wanted: { path }, label, labeller }: Omit<Plan, 'facts'>,
  { overwrite = false, resume = false }: NewNsds,
  earlier: Label[] | 'check',
): Promise<DiskFacts> {
  const { id: clusterId, nsds } = node.membership.config();
  const checkOnly = earlier === 'check';
  const live = [...nsds.map(({ volumeId, name }) => ({ clusterId, volumeId, name })), ...(checkOnly ? [] : earlier)];
  return askServer(node, labeller, LABEL, { path, label, checkOnly, overwrite, resume, live });
}

/** Returns notes on the further servers that do not see the disk. */
async function findServers(node: Node, plan: Plan): Promise<string[]> {
  const { wanted, label, labeller } = plan;
  if (!wanted.servers) {
    plan.servers = await nodesSeeing(node, volumeOfPlan(plan), labeller);
    if (plan.servers[0] !== labeller) throw new Error(`the new label of ${wanted.path} cannot be read back`);
    return [];
  }
  const sightings = await Promise.all(plan.servers.slice(1).map((id) => findOn(node, id, [volumeOfPlan(plan)])));
  const problems = sightings.flat().filter(({ problem }) => problem !== '');
  return problems.map(({ problem }) => `a server of NSD ${label.name} cannot take over as things stand: ${problem}`);
}

function addNsd(config: ClusterConfig, { wanted, label, labeller, servers, facts }: Plan): void {
  const { path, pool = SYSTEM_POOL.name, failureGroup = `${DEFAULT_GROUP_BASE + labeller}` } = wanted;
  checkUnused(config, label.name);
  checkServers(config, servers);
  config.nsds.push({
    id: ++config.lastNsdId,
    name: label.name,
    volumeId: label.volumeId,
    servers,
    service: firstService(servers),
    directlyAttached: !wanted.servers,
    path,
    blockDevice: facts.blockDevice,
    sizeBytes: facts.sizeBytes,
    failureGroup,
    usage: wanted.usage ?? (pool === SYSTEM_POOL.name ? 'data-and-metadata' : 'data-only'),
    pool,
    fileSystem: 0,
    failed: false,
    status: 'ready',
    stopped: false,
  });
}

/** Wipes the labels, and returns what to say of those that stay. */
async function takeBack(node: Node, plans: readonly Plan[]): Promise<string[]> {
  const complaints: string[] = [];
  for (const plan of plans) {
    const volume = volumeOfPlan(plan);
    try {
      await askServer(node, plan.labeller, WIPE, { volume, configVersion: 0 });
    } catch (error) {
      complaints.push(`${volume.path} keeps label ${volume.volumeId} (${messageOf(error)})`);
    }
  }
  return complaints;
}

function volumeOfPlan({ wanted, label, facts }: Plan): Volume {
  return { volumeId: label.volumeId, path: wanted.path, blockDevice: facts.blockDevice };
}

function checkUnused(config: ClusterConfig, name: string): void {
  if (config.nsds.some((nsd) => nsd.name === name)) throw new Error(`NSD ${name} already exists`);
}
