/** QoS limits as administrators write them: `pool=system,maintenance=300IOPS,other=unlimited`. */
import type { QosClass, QosLimit } from '../../../cluster/membership/file-system-config.generated.js';
import { UNLIMITED } from '../../client/qos/limits.js';
import { oneOf, quoted } from '../../stanzas/mistakes.js';

const MAX_IOPS = 1_999_999_999;
export const QOS_CLASSES: readonly QosClass[] = ['other', 'maintenance'];

/** Pools are separated by spaces, colons or commas. What `formatLimits` writes is accepted. */
export function parseLimits(words: readonly string[]): QosLimit[] {
  const limits: QosLimit[] = [];
  for (const clause of words.join(',').split(/[,:\s]+(?=pool=)/i)) {
    const [first, ...settings] = clause.split(/[,:\s]+/).filter((part) => part !== '');
    if (first === undefined) continue;
    const pool = /^pool=(.+)$/i.exec(first)?.[1];
    if (pool === undefined) throw new Error(`limits start with pool=NAME or pool=*, not with ${quoted(first)}`);
    if (settings.length === 0) throw new Error(`pool ${pool} is given no limit: add maintenance= or other=`);
    for (const setting of settings) {
      const [, name = setting, value = ''] = /^(.*?)(?:\/all_local)?=(.*)$/i.exec(setting) ?? [];
      const qosClass = oneOf('QoS class', name, QOS_CLASSES);
      if (limits.some((limit) => limit.pool === pool && limit.qosClass === qosClass)) {
        throw new Error(`class ${qosClass} of pool ${pool} is given twice`);
      }
      limits.push({ pool, qosClass, iops: parseIops(qosClass, value) });
    }
  }
  return limits;
}

/** As `mmlsqos` shows them, in the order given. */
export function formatLimits(limits: readonly QosLimit[]): string {
  const format = ({ qosClass, iops }: QosLimit): string =>
    `${qosClass === 'other' ? qosClass : `${qosClass}/all_local`}=${iops === UNLIMITED ? 'inf' : `${iops}Iops`}`;
  const clauseOf = (name: string): string =>
    [`pool=${name}`, ...limits.filter(({ pool }) => pool === name).map(format)].join(',');
  return [...new Set(limits.map(({ pool }) => pool))].map(clauseOf).join(':');
}

function parseIops(qosClass: QosClass, value: string): number {
  if (/^(unlimited|inf)$/i.test(value)) return UNLIMITED;
  const iops = Number(/^(\d+)(iops)?$/i.exec(value)?.[1]);
  if (iops >= 1 && iops <= MAX_IOPS) return iops;
  throw new Error(`${qosClass} takes unlimited or 1IOPS to ${MAX_IOPS}IOPS, not ${quoted(value)}`);
}
