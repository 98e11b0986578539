import { existsSync } from 'node:fs';
import { mkdir, realpath, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { Settings } from '../../cluster/membership/settings.js';
import { hasCode } from '../../cluster/rpc/method.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import { AdminClient } from '../daemon/admin-client.js';
import { buildCluster, type ClusterPlan } from '../daemon/build-cluster.js';
import { HOME_FILES, runningPid } from '../daemon/home.js';
import { causeOfDeath, ensureDaemon, stopDaemon } from '../daemon/launch.js';
import { allFinished, inTime } from '../daemon/waiting.js';
import { ensureImage } from '../join/own-disks.js';
import { FILE_SYSTEM } from '../join/steps.js';
import { type DemoNode, MOUNT_POINT, nodesOf, readShape, type Shape, writeShape } from './layout.js';

const DEFAULT_NODES = 3;
const DEFAULT_DISK_BYTES = 4 * 2 ** 30;
const LOOPBACK = '127.0.0.1';
const ANSWER_MS = 60_000;

export interface DemoOptions {
  readonly directory: string;
  readonly nodes?: number;
  readonly diskBytes?: number;
  /** Also changes those of a demo that exists. */
  readonly settings: Partial<Settings>;
}

/** If it fails, it stops the daemons that it launched. */
export async function demoUp(options: DemoOptions): Promise<DemoNode[]> {
  const { directory, settings } = options;
  const shape = await settleShape(options);
  const nodes = nodesOf(directory, shape);
  // The ports of a copy are taken by the original, whose nodes it must not meet: they have the same keys.
  const mayMove = shape.origin === (await realpath(directory));
  const launched: DemoNode[] = [];
  try {
    await allFinished(
      nodes.map(async (node) => {
        if (!existsSync(join(node.home, HOME_FILES.state))) {
          await ensureImage(join(node.home, diskOf(node).path), shape.diskBytes);
        }
        if (await startNode(node, mayMove)) launched.push(node);
      }),
    );
    const plan = planOf(nodes, settings);
    await buildCluster(plan);
    if (Object.keys(settings).length > 0) await plan.nodes[0]?.admin.call('changeSettings', settings);
    await allFinished(nodes.map(checkMount));
    return nodes;
  } catch (error) {
    const dead = hasCode(error, 'no-daemon', 'no-answer') ? nodes.find(({ home }) => !runningPid(home)) : undefined;
    await Promise.allSettled(launched.map(({ home }) => stopDaemon(home)));
    throw dead ? new Error(`${dead.name}: ${causeOfDeath(dead.home) ?? 'its daemon died'}`) : error;
  }
}

async function settleShape({ directory, nodes, diskBytes }: DemoOptions): Promise<Shape> {
  const old = await readShape(directory);
  if (!old) {
    await mkdir(directory, { recursive: true });
    const origin = await realpath(directory);
    const shape = { nodes: nodes ?? DEFAULT_NODES, diskBytes: diskBytes ?? DEFAULT_DISK_BYTES, origin };
    await writeShape(directory, shape);
    return shape;
  }
  const contradiction = (fact: string, flag: string): Error =>
    new Error(`the demo in ${directory} has ${fact}: leave out ${flag}, or use another directory`);
  if ((nodes ?? old.nodes) !== old.nodes) throw contradiction(`${old.nodes} nodes`, '--nodes');
  if ((diskBytes ?? old.diskBytes) !== old.diskBytes) {
    throw contradiction(`disks of ${old.diskBytes / 2 ** 20} MiB`, '--disk-size');
  }
  return old;
}

function diskOf({ name }: DemoNode): { name: string; path: string } {
  return { name: `${name}_d1`, path: `disks/${name}_d1.img` };
}

async function startNode({ name, home }: DemoNode, mayMove: boolean): Promise<boolean> {
  const onFreePort = (): Promise<boolean> => ensureDaemon(home, ['--listen', `${LOOPBACK}:0`]);
  try {
    if (!existsSync(join(home, HOME_FILES.state))) return await onFreePort();
    return await ensureDaemon(home).catch((error) =>
      mayMove && messageOf(error).endsWith('the port is in use') ? onFreePort() : Promise.reject(error),
    );
  } catch (error) {
    throw new Error(`${name}: ${messageOf(error)}`);
  }
}

function planOf(nodes: readonly DemoNode[], settings: Partial<Settings>): ClusterPlan {
  const quorumNodes = nodes.length >= 5 ? 5 : 3;
  return {
    name: 'demo',
    nodes: nodes.map((node) => ({
      admin: new AdminClient(node.home),
      name: node.name,
      host: LOOPBACK,
      quorum: node.number <= quorumNodes,
      disks: [{ ...diskOf(node), failureGroup: `${node.number}` }],
      mountPoint: MOUNT_POINT,
    })),
    settings,
    fileSystem: { name: FILE_SYSTEM, dataCopies: Math.min(2, nodes.length), quotas: true, filesetDf: true },
    rootOwner: { uid: process.geteuid?.() ?? 0, gid: process.getegid?.() ?? 0 },
  };
}

async function checkMount({ mountPoint }: DemoNode): Promise<void> {
  await inTime(ANSWER_MS, `${mountPoint} does not answer`, Promise.all([stat(mountPoint), statfs(mountPoint)]));
}
