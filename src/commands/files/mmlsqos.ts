import { type Command, InvalidArgumentError } from 'commander';
import { poolWithId } from '../../../cluster/space/pools.js';
import type { NodeSamples } from '../../client/controls.js';
import { checkPool, limitOf, poolNames, UNLIMITED } from '../../client/qos/limits.js';
import type { QosSample } from '../../client/qos/qos.generated.js';
import { INTERVAL_SECONDS, MAX_HISTORY_SECONDS } from '../../client/qos/statistics.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import { oneOf } from '../../stanzas/mistakes.js';
import { addExample, addListingOptions, printNote } from '../arguments.js';
import { type Column, type Form, formatFacts, formatReport, formatTable, section } from '../table.js';
import { formatLimits, QOS_CLASSES } from './qos-syntax.js';

interface Options extends Form {
  readonly seconds: number;
  readonly pool: string;
  readonly sumClasses: string | true;
  readonly sumNodes: string | true;
}

interface Row extends Omit<QosSample, 'pool' | 'qosClass'> {
  readonly pool: string;
  readonly qosClass: string;
  readonly node: string;
}

interface Status {
  readonly enabled: boolean;
  readonly throttling: boolean;
  readonly config: string;
  readonly values: string;
}

const ALL = 'all';
const yesOrNo = (value: boolean): string => (value ? 'Yes' : 'No');
const perSecond = (total: number): number => Number((total / INTERVAL_SECONDS).toPrecision(5));

const STATUS: Column<Status>[] = [
  { field: 'enabled', title: 'QoS enabled', value: ({ enabled }) => yesOrNo(enabled) },
  { field: 'throttling', title: 'Throttling', value: ({ throttling }) => yesOrNo(throttling) },
  { field: 'monitoring', value: ({ enabled }) => yesOrNo(enabled) },
  { field: 'fineStatsSecs', value: () => 0 },
  { field: 'idStats', value: () => 'No' },
];
const CONFIG: Column<Status> = { field: 'config_enc', title: 'Configured', value: ({ config }) => config };
const VALUES: Column<Status> = { field: 'values_enc', title: 'In force', value: ({ values }) => values };
const STATS: Column<Row>[] = [
  { field: 'pool', title: 'Pool', value: ({ pool }) => pool },
  { field: 'timeEpoch', value: ({ endsAt }) => endsAt },
  { title: 'Until', value: ({ endsAt }) => new Date(endsAt * 1000).toTimeString().slice(0, 8) },
  { field: 'class', title: 'Class', value: ({ qosClass }) => qosClass },
  { field: 'iops', title: 'IOPS', value: ({ ios }) => perSecond(ios) },
  { field: 'ioql', title: 'At disks', value: ({ serviceMs }) => perSecond(Math.round(serviceMs) / 1000) },
  { field: 'qsdl', title: 'Held back', value: ({ delayMs }) => perSecond(Math.round(delayMs) / 1000) },
  { field: 'et', value: () => INTERVAL_SECONDS },
  { field: 'MBs', title: 'MiB/s', value: ({ bytes }) => perSecond(bytes / 2 ** 20) },
];
const NODE: Column<Row> = { field: 'node', title: 'Node', value: ({ node }) => node };

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsqos fs0 --seconds 30 --sum-nodes no'))
    .argument('<device>', 'the file system')
    .option('--seconds <count>', `how far back to show, 1 to ${MAX_HISTORY_SECONDS}`, parseSeconds, 60)
    .option('--pool <name>', 'show the I/O of this pool only', ALL)
    .option('--sum-classes [yes|no]', 'add the classes together', 'no')
    .option('--sum-nodes [yes|no]', 'add the nodes together', 'yes')
    .action(run);
}

function parseSeconds(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_HISTORY_SECONDS) return Number(text);
  throw new InvalidArgumentError(`Give 1 to ${MAX_HISTORY_SECONDS}.`);
}

async function run(device: string, options: Options): Promise<void> {
  const isYes = (flag: string, value: string | true): boolean =>
    value === true || oneOf(`value of ${flag}`, value, ['yes', 'no']) === 'yes';
  const sums = { classes: isYes('--sum-classes', options.sumClasses), nodes: isYes('--sum-nodes', options.sumNodes) };
  const admin = new AdminClient();
  const { config } = await admin.call('view', {});
  const fileSystem = fileSystemNamed(config, device);
  if (options.pool !== ALL) checkPool(config, fileSystem, options.pool);
  const { name, qosEnabled: enabled, qosLimits } = fileSystem;
  const answers = enabled ? await admin.call('qosSamples', { fileSystem: name, seconds: options.seconds }) : [];
  for (const { node, samples } of answers)
    if (!samples) printNote('mmlsqos', `${node} did not answer; its I/O is left out`);
  const rows = addUp(answers, (id) => poolWithId(fileSystem, id).name, sums).filter(({ pool }) =>
    [ALL, pool].includes(options.pool),
  );
  const inForce = poolNames(config, fileSystem).flatMap((pool) =>
    QOS_CLASSES.map((qosClass) => ({
      pool,
      qosClass,
      iops: enabled ? limitOf(fileSystem, pool, qosClass) : UNLIMITED,
    })),
  );
  const throttling = inForce.some(({ iops }) => iops !== UNLIMITED);
  const status = { enabled, throttling, config: formatLimits(qosLimits), values: formatLimits(inForce) };
  const columns = sums.nodes ? STATS : [...STATS, NODE];
  const sections = [
    section('status', STATUS, [status]),
    section('config', [CONFIG], [status]),
    section('values', [VALUES], [status]),
    section('stats', columns, rows),
  ];
  const text = (): string =>
    [formatFacts([...STATUS, CONFIG, VALUES], status), ...(enabled ? [formatTable(columns, rows)] : [])].join('\n\n');
  console.log(formatReport('mmlsqos', options, sections, text));
}

function addUp(
  answers: readonly NodeSamples[],
  nameOfPool: (id: number) => string,
  sums: { classes: boolean; nodes: boolean },
): Row[] {
  const rows = new Map<string, Row>();
  for (const answer of answers) {
    for (const sample of answer.samples ?? []) {
      const [pool, node] = [nameOfPool(sample.pool), sums.nodes ? ALL : answer.node];
      const row = { ...sample, pool, node, qosClass: sums.classes ? ALL : sample.qosClass };
      const key = `${pool} ${row.endsAt} ${row.qosClass} ${node}`;
      for (const total of ['ios', 'bytes', 'serviceMs', 'delayMs'] as const) row[total] += rows.get(key)?.[total] ?? 0;
      rows.set(key, row);
    }
  }
  return [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row);
}
