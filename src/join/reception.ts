/** What a daemon does for guests that have proved their right, and how it visits other daemons. */
import type { ClusterConfig, Invitation } from '../../cluster/membership/config.generated.js';
import { checkFormat } from '../../cluster/membership/config-rules.js';
import type { GuestService } from '../../cluster/network/guest.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { Service } from '../daemon/service.js';
import { admitNode } from '../node/add-node.js';
import { checkInvitation } from './invitations.js';
import type { Applicant, Enrolment, JoinRequest } from './join.generated.js';
import { type Answerer, JoinClient } from './protocol.js';
import { replaceKey } from './replace-key.js';
import { secretCredential, secretService } from './secret-proof.js';
import { remakeTieBreakers } from './tie-breaker.js';
import { tokenService } from './token-proof.js';

/** Within the time that a guest has before it is trusted. */
const REFRESH_MS = 3000;

export function guestServices(service: Service): GuestService[] {
  const { runtime, secret } = service.options;
  return [
    secretService(secret, runtime.clock, (request, peerId) => answerWithSecret(service, request, peerId)),
    tokenService(runtime.clock, (claimed) => admitToken(service, claimed)),
  ];
}

export async function clientWithSecret(service: Service): Promise<JoinClient> {
  return new JoinClient(service.visit, secretCredential(await service.options.secret()));
}

/** Makes this daemon that node of that cluster, unless it is already. */
export async function enrol(service: Service, { node: self, config }: Enrolment): Promise<void> {
  checkFormat(config.format);
  if (!config.nodes.some(({ id }) => id === self)) throw new Error(`cluster ${config.name} has no node ${self}`);
  const { home, state } = service.options;
  const old = state.values.member;
  if (old?.config.id === config.id && old.self === self) return;
  service.refuseIfMember();
  await remakeTieBreakers(home, { self, config });
  await service.enter({ self, config });
}

/** For a configuration that has this daemon's key. */
export async function enrolByKey(service: Service, config: ClusterConfig): Promise<void> {
  const node = config.nodes.find(({ peerId }) => peerId === service.options.identity.peerId)?.id;
  if (!node) throw new Error(`this node has not been added to cluster ${config.name}`);
  await enrol(service, { node, config });
}

async function answerWithSecret(
  service: Service,
  { applicant, enrolment, restore }: JoinRequest,
  peerId: string,
): Promise<ClusterConfig | undefined> {
  if (applicant) return addApplicant(service, applicant, peerId);
  if (restore) return replaceKey(service, restore, peerId);
  if (enrolment) {
    await enrol(service, enrolment);
    // That begins the automatic mounts, for which the guest need not wait.
    void service.setRunning(true);
  }
  return service.options.state.values.member && service.member().config;
}

async function admitToken(service: Service, claimed: Invitation): Promise<Answerer> {
  const check = (config: ClusterConfig): void =>
    checkInvitation(config, claimed, service.options.runtime.clock.wallMs());
  // A stale copy of the configuration must neither refuse a new token nor honour a revoked one.
  const config = await service.running().membership.change(check, REFRESH_MS);
  return async ({ applicant, enrolment, restore }, peerId) => {
    if (enrolment || restore) throw new RpcError('denied', 'a token only adds new nodes');
    return applicant ? addApplicant(service, applicant, peerId, check) : config;
  };
}

/** It gets no vote. A node asks for that by itself, once it runs. */
async function addApplicant(
  service: Service,
  applicant: Applicant,
  peerId: string,
  check?: (config: ClusterConfig) => void,
): Promise<ClusterConfig> {
  const config = await service.running().membership.change((draft) => {
    check?.(draft);
    admitNode(draft, { ...applicant, peerId, quorum: false });
  });
  service.options.runtime.log.info(
    `added ${applicant.name} (${peerId}), which has ${check ? 'a token' : 'the secret'}`,
  );
  return config;
}
