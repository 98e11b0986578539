import { type Command, InvalidArgumentError, Option } from 'commander';
import { AdminClient } from '../../daemon/admin-client.js';
import type { InvitationEntry } from '../../join/invitations.js';
import { addExample, addListingOptions } from '../arguments.js';
import { type Column, type Form, formatListing } from '../table.js';

const DAY_MS = 86_400_000;
const UNITS_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: DAY_MS };
const MAX_TTL_DAYS = 365;

const COLUMNS: Column<InvitationEntry>[] = [
  { field: 'id', title: 'Id', value: ({ id }) => id },
  { field: 'expires', title: 'Expires', value: ({ expiresMs }) => formatTime(expiresMs) },
];

interface Options extends Form {
  readonly ttl: number;
  readonly list?: boolean;
  readonly revoke?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal invite --ttl 2h', 'shoal invite --list', 'shoal invite --revoke all')
    .addOption(ttlOption().conflicts(['list', 'revoke']))
    .addOption(new Option('--list', 'show the tokens that are valid').conflicts('revoke'))
    .option('--revoke <token>', 'end a token, given whole or by its id, or `all`; nodes that have joined stay');
  addListingOptions(command).action(async ({ ttl, list, revoke, ...form }: Options) => {
    const admin = new AdminClient();
    if (list) console.log(formatListing('invite', form, COLUMNS, await admin.call('invitations', {})));
    else if (form.Y || form.json) throw new Error('-Y and --json go with --list');
    else if (revoke === undefined) await printInvitation(admin, ttl);
    else for (const id of await admin.call('revoke', { which: revoke })) console.log(`Token ${id} is revoked.`);
  });
}

export function ttlOption(): Option {
  return new Option('--ttl <time>', 'how long the token is valid, such as 90s, 30m, 12h or 7d')
    .argParser(parseTtl)
    .default(DAY_MS, '1d');
}

/** The last line is a command that works as it stands. */
export async function printInvitation(admin: AdminClient, ttlMs: number): Promise<void> {
  const { id, expiresMs, token } = await admin.call('invite', { ttlMs });
  console.log(`Token ${id} is valid until ${formatTime(expiresMs)}.`);
  console.log('On each other host run this, with --disk PATH for each disk that it brings:');
  console.log(`shoal join ${token}`);
}

function parseTtl(text: string): number {
  const [, count, unit = 's'] = /^(\d+)([smhd])?$/.exec(text) ?? [];
  const ttlMs = Number(count) * (UNITS_MS[unit] ?? 0);
  if (ttlMs > 0 && ttlMs <= MAX_TTL_DAYS * DAY_MS) return ttlMs;
  throw new InvalidArgumentError(`Give a time from 1s to ${MAX_TTL_DAYS}d, such as 30m or 12h.`);
}

function formatTime(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/\.\d+/, '');
}
