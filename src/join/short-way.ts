/** `shoal init` and `shoal join`. Each step first looks at what exists, so a second run finishes one that was cut short. */
import { hostname } from 'node:os';
import { nodeOf } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { nameOf } from '../../cluster/membership/config-rules.js';
import { type Address, ANY_HOST, formatAddress, isDialable } from '../../cluster/network/addresses.js';
import type { AdminClient } from '../daemon/admin-client.js';
import { ensureDaemon, stopDaemon } from '../daemon/launch.js';
import { LocalState, type Member } from '../daemon/local-state.js';
import { checkName } from '../node/naming.js';
import { checkDisks, checkMountPoint, type OwnDisk } from './host-checks.js';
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
import { fingerprintOf, parseToken } from './token.js';

export interface HostPlan {
  /** By default the host's. */
  readonly name?: string;
  readonly listen?: Address;
  /** Without a port, that of the listener. */
  readonly address?: Pick<Address, 'host'> & Partial<Address>;
  readonly disks: readonly string[];
  /** Of the images to make. */
  readonly diskBytes?: number;
  readonly failureGroup?: string;
  readonly mountPoint?: string;
}

export interface Outcome {
  readonly self: number;
  readonly config: ClusterConfig;
  readonly mountPoint?: string;
}

export async function initCluster(
  admin: AdminClient,
  plan: HostPlan & { readonly mountPoint: string; readonly clusterName?: string },
): Promise<Outcome> {
  const { mountPoint, clusterName } = plan;
  const { member } = (await LocalState.read(admin.home)).values;
  if (member && (member.self !== 1 || (clusterName ?? member.config.name) !== member.config.name)) {
    throw new Error(`this node already belongs to cluster ${member.config.name}`);
  }
  if (clusterName !== undefined) checkName('cluster', clusterName);
  const { name, disks } = await checkHost(admin, plan, member);
  await becomeMember(admin, plan, member, () =>
    admin.call('createCluster', { name: clusterName ?? name, nodeName: name, ...plan.address }),
  );
  const nsds = await provideDisks(admin, plan, disks);
  const fileSystem = FILE_SYSTEM;
  if (!(await waitUntilActive(admin)).fileSystems.some((other) => other.name === fileSystem)) {
    const attributes = { dataCopies: DATA_COPIES, strictness: 'whenpossible', automaticMount: 'yes' } as const;
    await admin.call('createFileSystem', { name: fileSystem, disks: nsds, mountPoint, ...attributes });
    const [uid = 0, gid = 0] = [process.geteuid?.(), process.getegid?.()];
    if (uid !== 0) await admin.call('setRootOwner', { fileSystem, uid, gid });
  }
  return finish(admin, fileSystem, nsds, mountPoint);
}

export async function joinCluster(
  admin: AdminClient,
  token: string,
  plan: HostPlan & { readonly fileSystem?: string },
): Promise<Outcome> {
  const { fileSystem = FILE_SYSTEM } = plan;
  const { clusterFingerprint, contacts } = parseToken(token);
  const { member } = (await LocalState.read(admin.home)).values;
  if (member && !fingerprintOf(member.config.id).equals(clusterFingerprint)) {
    throw new Error(`this node already belongs to cluster ${member.config.name}, and the token is for another`);
  }
  const { name, disks } = await checkHost(admin, plan, member);
  const mountPointIn = (config: ClusterConfig): string | undefined => {
    const found = config.fileSystems.find((candidate) => candidate.name === fileSystem);
    if (!found && (disks.length > 0 || plan.mountPoint || plan.fileSystem)) {
      throw new Error(`cluster ${config.name} has no file system ${fileSystem}: name one with --file-system`);
    }
    if (plan.mountPoint || !found?.mountPoint) return plan.mountPoint;
    if (!member) checkMountPoint(found.mountPoint, [admin.home, ...plan.disks], false);
    return found.mountPoint;
  };
  if (member) mountPointIn(member.config);
  let mountPoint = plan.mountPoint;
  await becomeMember(admin, plan, member, async () => {
    const members = contacts.map(({ host, port }) => ({ host, port }));
    const found = await admin.call('survey', { members, token });
    if (found) mountPoint = mountPointIn(found);
    await admin.call('joinThrough', { members, token, name, ...plan.address });
  });
  const nsds = await provideDisks(admin, plan, disks);
  const { self, config } = await admin.call('view', {});
  if (!config.fileSystems.some((other) => other.name === fileSystem)) {
    await startMember(admin);
    return { self, config };
  }
  const earlier = (await admin.call('identity', {})).mounts.find((entry) => entry.fileSystem === fileSystem);
  return finish(admin, fileSystem, nsds, mountPoint ?? (earlier?.mountPoint || mountPointIn(config)));
}

async function checkHost(
  { home }: AdminClient,
  plan: HostPlan,
  member: Member | undefined,
): Promise<{ name: string; disks: OwnDisk[] }> {
  const { address, mountPoint } = plan;
  const known = member && nodeOf(member.config, member.self);
  const name = plan.name ?? known?.name ?? hostname().replace(/\..*/, '');
  checkName('node', name);
  if (known && known.name !== name) throw new Error(`this node is already ${known.name}: leave out --name`);
  if (address && !isDialable({ port: 1, ...address }))
    throw new Error('the others cannot reach this node at --address');
  if (known && address && (known.host !== address.host || known.port !== (address.port ?? known.port))) {
    throw new Error(`this node is at ${formatAddress(known.host, known.port)}: \`shoal set-address\` changes that`);
  }
  const disks = await checkDisks(home, plan.disks, plan.diskBytes !== undefined, member);
  if (mountPoint) checkMountPoint(mountPoint, [home, ...plan.disks], member !== undefined);
  return { name, disks };
}

/** A daemon that was launched in vain is stopped again. */
async function becomeMember(
  admin: AdminClient,
  { address, listen: given }: HostPlan,
  member: Member | undefined,
  enter: () => Promise<void>,
): Promise<void> {
  const listen = given ?? (address?.port && !member ? { host: ANY_HOST, port: address.port } : undefined);
  // Any free port is the one that it has.
  const keepsPort = member && listen?.port === 0;
  const words = listen && !keepsPort ? ['--listen', formatAddress(listen.host, listen.port)] : [];
  const launched = await ensureDaemon(admin.home, words);
  try {
    if (listen) await admin.call('listenOn', listen);
    await (member ? startMember(admin) : enter());
  } catch (error) {
    const isMember = await admin.call('identity', {}).then(
      ({ clusterId }) => clusterId !== undefined,
      () => false,
    );
    if (launched && !isMember) await Promise.allSettled([stopDaemon(admin.home)]);
    throw error;
  }
}

/** Resolves with the names of the NSDs. */
async function provideDisks(admin: AdminClient, plan: HostPlan, disks: readonly OwnDisk[]): Promise<string[]> {
  const config = await waitUntilActive(admin);
  const { self } = await admin.call('view', {});
  const failureGroup = plan.failureGroup ?? failureGroupOfHost(config, self);
  const taken = new Set([...config.nsds, ...disks].map(({ name }) => name));
  const newName = (): string => {
    for (let number = 1; ; number++) {
      const name = `${nameOf(config, self)}_d${number}`;
      if (taken.has(name)) continue;
      taken.add(name);
      return name;
    }
  };
  const nsds = disks.map(({ path, name = newName() }) => ({ name, path, failureGroup }));
  const other = config.nsds.find(
    (nsd) => nsds.some(({ name }) => name === nsd.name) && nsd.failureGroup !== failureGroup,
  );
  if (other && plan.failureGroup !== undefined) {
    throw new Error(`NSD ${other.name} is already in failure group ${other.failureGroup}: mmchdisk changes that`);
  }
  if (plan.diskBytes !== undefined) for (const { path } of nsds) await ensureImage(path, plan.diskBytes);
  await ensureNsds(admin, config, nsds);
  return nsds.map(({ name }) => name);
}

async function finish(admin: AdminClient, fileSystem: string, nsds: string[], mountPoint?: string): Promise<Outcome> {
  await admin.call('grow', { fileSystem, nsds });
  await waitForVoters(admin, fileSystem);
  await (mountPoint ? mountWhenActive(admin, { fileSystem, mountPoint }) : startMember(admin));
  const { self, config } = await admin.call('view', {});
  return { self, config, mountPoint };
}
