/** What commands and tests do with quotas, from any node. Each change holds on every node when it resolves. */
import { hasCode, type Method } from '../../cluster/rpc/method.js';
import { Refusal } from '../manager/catalog/protocol.js';
import { editMethod, followMethod, listMethod, policiesMethod } from '../manager/quota/protocol.js';
import type {
  LimitsEdit,
  PolicyEdit,
  PolicyRow,
  QuotaPage,
  QuotaQuery,
} from '../manager/quota/quota-protocol.generated.js';
import type { Volume } from './volume.js';

export interface Edits {
  readonly limits?: LimitsEdit[];
  readonly policies?: PolicyEdit[];
  /** Only refuses what would be refused. */
  readonly checkOnly?: boolean;
}

export type Query = Omit<QuotaQuery, 'configVersion'>;

const configVersionOf = ({ context }: Volume): number => context.cluster.config().version;

export async function editQuotas(
  volume: Volume,
  { limits = [], policies = [], checkOnly = false }: Edits,
): Promise<void> {
  const edits = { limits, policies, checkOnly, configVersion: configVersionOf(volume) };
  await ask(volume, editMethod, edits);
}

/** After a change of the file system's quota attributes. */
export async function followQuotaAttributes(volume: Volume): Promise<void> {
  await ask(volume, followMethod, { configVersion: configVersionOf(volume) });
}

/** It includes every write that had returned on any node. */
export async function listQuotas(volume: Volume, query: Query): Promise<QuotaPage> {
  return ask(volume, listMethod, { ...query, configVersion: configVersionOf(volume) });
}

export async function listQuotaPolicies(volume: Volume): Promise<PolicyRow[]> {
  return (await ask(volume, policiesMethod, {})).rows;
}

async function ask<Request, Reply>(volume: Volume, method: Method<Request, Reply>, request: Request): Promise<Reply> {
  const explain = (error: unknown): never => {
    throw hasCode(error, 'refused') ? new Refusal(error.message) : error;
  };
  return volume.call(({ link }) => link.call(method, request).catch(explain));
}
