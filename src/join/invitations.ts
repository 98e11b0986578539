/** The tokens that a cluster honours. They are part of its configuration, so every member knows them. */
import { randomBytes } from 'node:crypto';
import type { ClusterConfig, Invitation } from '../../cluster/membership/config.generated.js';
import { RpcError } from '../../cluster/rpc/method.js';
import type { Node } from '../node/node.js';
import { fingerprintOf, formatToken, parseToken, publicKeyOf } from './token.js';

const MAX_INVITATIONS = 100;
const MAX_CONTACTS = 3;
const SECRET_BYTES = 16;
const ID_DIGITS = 8;

export interface InvitationEntry {
  readonly id: string;
  readonly expiresMs: number;
}

export async function invite(node: Node, ttlMs: number): Promise<InvitationEntry & { token: string }> {
  const { self, runtime } = node.options;
  const nowMs = Math.floor(runtime.clock.wallMs());
  const secret = randomBytes(SECRET_BYTES);
  const invitation = { publicKey: publicKeyOf({ secret }).toString('hex'), expiresMs: nowMs + ttlMs };
  const config = await node.membership.change((draft) => {
    const live = liveInvitations(draft, nowMs);
    if (live.length >= MAX_INVITATIONS) {
      throw new Error(`${MAX_INVITATIONS} tokens are valid already: revoke some with \`shoal invite --revoke\``);
    }
    draft.invited = { invitations: [...live, invitation] };
  });
  const contacts = config.nodes
    .filter(({ id, quorum, incarnation }) => id === self || (quorum && incarnation > 0))
    .sort((a, b) => +(b.id === self) - +(a.id === self))
    .slice(0, MAX_CONTACTS)
    .map(({ host, port, peerId }) => ({ host, port, fingerprint: fingerprintOf(peerId) }));
  const { expiresMs } = invitation;
  const token = formatToken({ secret, clusterFingerprint: fingerprintOf(config.id), expiresMs, contacts });
  return { ...entryOf(invitation), token };
}

/** `which` is a token, its id or `all`. Resolves with the ids of those revoked. */
export async function revoke(node: Node, which: string): Promise<string[]> {
  const wanted = /^shoal/i.test(which) ? publicKeyOf(parseToken(which)).toString('hex') : which.toLowerCase();
  const isMeant = (invitation: Invitation): boolean =>
    ['all', invitation.publicKey, entryOf(invitation).id].includes(wanted);
  let revoked: Invitation[] = [];
  await node.membership.change((draft) => {
    const live = liveInvitations(draft, node.options.runtime.clock.wallMs());
    revoked = live.filter(isMeant);
    if (revoked.length === 0 && wanted !== 'all') {
      throw new Error('the cluster has no such valid token: `shoal invite --list` shows those that it has');
    }
    draft.invited = { invitations: live.filter((invitation) => !isMeant(invitation)) };
  });
  return revoked.map((invitation) => entryOf(invitation).id);
}

export function listInvitations(config: ClusterConfig, nowMs: number): InvitationEntry[] {
  return liveInvitations(config, nowMs).map(entryOf);
}

export function checkInvitation(config: ClusterConfig, claimed: Invitation, nowMs: number): void {
  const known = config.invited?.invitations.find(({ publicKey }) => publicKey === claimed.publicKey);
  const { expiresMs } = known ?? claimed;
  if (known && expiresMs > nowMs) return;
  const fate = expiresMs > nowMs ? 'has been revoked' : `expired at ${new Date(expiresMs).toISOString()}`;
  throw new RpcError('bad-token', `the token ${fate}: run \`shoal invite\` on a member for a new one`);
}

function liveInvitations(config: ClusterConfig, nowMs: number): Invitation[] {
  return config.invited?.invitations.filter(({ expiresMs }) => expiresMs > nowMs) ?? [];
}

function entryOf({ publicKey, expiresMs }: Invitation): InvitationEntry {
  return { id: publicKey.slice(0, ID_DIGITS), expiresMs };
}
