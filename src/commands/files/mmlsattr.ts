import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import type { FileFacts } from '../../client/placement/file-attributes.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { addExample, addListingOptions } from '../arguments.js';
import { type Column, type Form, formatDate, formatFacts, formatReport, formatTable, section } from '../table.js';
import { FILE_CALL_MS, forEachFile } from './named-files.js';

interface Options extends Form {
  readonly L?: boolean;
  readonly l?: boolean;
  readonly dumpAttr?: boolean;
  readonly getAttr?: string;
  readonly hexAttr?: boolean;
}

interface File extends FileFacts {
  readonly name: string;
}

interface Attribute {
  readonly file: File;
  readonly name: string;
  readonly value: string;
}

const metadataCopies = (file: File): number => file.metadataCopies;
const NAME: Column<File> = { field: 'fileName', title: 'file name', encoded: true, value: ({ name }) => name };
const FLAGS: Column<File> = { field: 'flags', title: 'flags', value: ({ flags }) => flags.join(',') };
const LONG: Column<File>[] = [
  NAME,
  { title: 'metadata replication', value: (file) => `${file.metadataCopies} max ${file.metadataCopies}` },
  { title: 'data replication', value: (file) => `${file.dataCopies} max ${file.maxDataCopies}` },
  { field: 'metadataReplication', value: metadataCopies },
  { field: 'maxMetadataReplication', value: metadataCopies },
  { field: 'dataReplication', value: ({ dataCopies }) => dataCopies },
  { field: 'maxDataReplication', value: ({ maxDataCopies }) => maxDataCopies },
  { field: 'immutable', title: 'immutable', value: ({ immutable }) => (immutable ? 'yes' : 'no') },
  { field: 'appendOnly', title: 'appendOnly', value: ({ appendOnly }) => (appendOnly ? 'yes' : 'no') },
  FLAGS,
  { field: 'storagePoolName', title: 'storage pool name', value: ({ pool }) => pool },
  { field: 'filesetName', title: 'fileset name', value: ({ fileset }) => fileset },
  { field: 'snapshotName', title: 'snapshot name', value: ({ snapshot }) => snapshot },
  {
    field: 'creationTime',
    title: 'creation time',
    encoded: true,
    value: (file) => formatDate(file.createdSeconds * 1000),
  },
  {
    field: 'expirationTime',
    title: 'expiration time',
    encoded: true,
    value: ({ expirySeconds }) => (expirySeconds === undefined ? '' : formatDate(expirySeconds * 1000)),
  },
];
const SHORT: Column<File>[] = [
  { title: 'metadata (max)', value: (file) => `${file.metadataCopies} (${file.metadataCopies})` },
  { title: 'data (max)', value: (file) => `${file.dataCopies} (${file.maxDataCopies})` },
  NAME,
  FLAGS,
];
const ATTRIBUTES: Column<Attribute>[] = [
  { field: 'fileName', encoded: true, value: ({ file }) => file.name },
  { field: 'name', encoded: true, value: ({ name }) => name },
  { field: 'value', encoded: true, value: ({ value }) => value },
];

export function define(command: Command): void {
  addListingOptions(addExample(command, 'shoal mmlsattr -L /shoal/fs0/results.dat'))
    .argument('<files...>', 'files or directories in a mount of this node')
    .option('-L', 'also show the pool, the fileset and the creation time')
    .option('-l', 'do not follow a symbolic link')
    .option('-d, --dump-attr', 'show all extended attributes')
    .option('-n, --get-attr <name>', 'show one extended attribute')
    .option('-x, --hex-attr', 'show values in hexadecimal even if they are text; implies -d without -n')
    .action(run);
}

async function run(names: string[], options: Options): Promise<void> {
  const admin = new AdminClient();
  const files: File[] = [];
  const attributes: Attribute[] = [];
  await forEachFile(admin, { command: 'mmlsattr', followLinks: !options.l }, names, async (id, name) => {
    const file = { ...(await admin.call('describeFile', id, FILE_CALL_MS)), name };
    attributes.push(...attributesOf(file, options));
    files.push(file);
  });
  if (files.length === 0) return;
  const withAttributes = options.dumpAttr || options.hexAttr || options.getAttr !== undefined;
  const block = (file: File): string => {
    const own = attributes.filter((attribute) => attribute.file === file);
    const lines = own.map(({ name, value }) => ({ title: name, value: () => value }));
    return formatFacts([...(options.L ? LONG : [NAME]), ...lines], file);
  };
  const text = (): string => (options.L || withAttributes ? files.map(block).join('\n\n') : formatTable(SHORT, files));
  const sections = [section('', LONG, files), ...(withAttributes ? [section('xattr', ATTRIBUTES, attributes)] : [])];
  console.log(formatReport('mmlsattr', options, sections, text));
}

function attributesOf(file: File, { getAttr, dumpAttr, hexAttr }: Options): Attribute[] {
  const all = file.xattrs.map(({ name, value }) => {
    const bytes = Buffer.from(value, 'latin1');
    const isText = !hexAttr && isUtf8(bytes) && !/\p{Cc}/u.test(`${bytes}`);
    return {
      file,
      name: `${Buffer.from(name, 'latin1')}`,
      value: isText ? `"${bytes}"` : `0x${bytes.toString('hex')}`,
    };
  });
  if (getAttr === undefined) return dumpAttr || hexAttr ? all : [];
  const named = all.filter(({ name }) => name === getAttr);
  if (named.length === 0) throw new Error(`it has no extended attribute ${getAttr}`);
  return dumpAttr ? all : named;
}
