// Writes NAME.generated.ts beside each NAME.proto: a strict interface and a protobufjs codec per message.
// pbjs is not used because its types make every field optional and its decoded objects vary in shape.
//
//   uint64, sint64                    number (exact up to 2^53)
//   fixed64                           bigint
//   bytes                             Uint8Array, a view of the decoded buffer
//   bytes [(binary_string) = true]    string with one character per byte
//   enum                              union of the value names in kebab case
//   optional fields, oneof members    may be undefined; any other message field must be present
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';

const top = resolve(dirname(fileURLToPath(import.meta.url)), '..');
const method = (name) => ({ read: `r.${name}()`, write: (value) => `w.${name}(${value})` });
const helper = (name) => ({ read: `wire.read${name}(r)`, write: (value) => `wire.write${name}(w, ${value})` });
const SCALARS = {
  bool: { type: 'boolean', zero: 'false', wire: 0, ...method('bool') },
  uint32: { type: 'number', zero: '0', wire: 0, ...method('uint32') },
  uint64: { type: 'number', zero: '0', wire: 0, ...method('uint64'), read: 'r.uint64() as unknown as number' },
  sint64: { type: 'number', zero: '0', wire: 0, ...method('sint64'), read: 'r.sint64() as unknown as number' },
  double: { type: 'number', zero: '0', wire: 1, ...method('double') },
  fixed64: { type: 'bigint', zero: '0n', wire: 1, ...helper('BigInt') },
  string: { type: 'string', zero: "''", wire: 2, ...method('string') },
  bytes: { type: 'Uint8Array', zero: 'wire.NO_BYTES', wire: 2, ...method('bytes') },
  binaryString: { type: 'string', zero: "''", wire: 2, ...helper('BinaryString') },
};

const kebab = (name) => name.toLowerCase().replaceAll('_', '-');
const doc = (item, indent = '') => (item.comment ? `${indent}/** ${item.comment.replaceAll('\n', ' ')} */\n` : '');
const specifier = (from, to) => `./${relative(dirname(from), to)}`;

function describe(field) {
  const target = field.resolvedType;
  const name = target?.name;
  if (target instanceof protobuf.Enum) {
    const zero = `'${kebab(target.valuesById[0])}'`;
    return { type: name, zero, wire: 0, read: `${name}.read(r)`, write: (value) => `${name}.write(w, ${value})` };
  }
  if (target) {
    const write = (value) => `${name}.write(w.fork(), ${value}).ldelim()`;
    return { type: name, wire: 2, read: `${name}.read(r, wire.readEnd(r))`, write };
  }
  const scalar = SCALARS[field.options?.['(binary_string)'] ? 'binaryString' : field.type];
  if (!scalar) throw new Error(`${field.fullName}: type ${field.type} is not supported`);
  return scalar;
}

function fieldCode(field) {
  const { type, zero, wire, read, write } = describe(field);
  const { name } = field;
  const tag = (field.id << 3) | wire;
  const put = (value) => `{ w.uint32(${tag}); ${write(value)}; }`;
  const code = {
    member: `${name}: ${type}`,
    initial: zero,
    read: `case ${tag}: m.${name} = ${read}; break;`,
    check: '',
  };
  if (field.repeated) {
    const append = `case ${tag}: m.${name}.push(${read}); break;`;
    const writeAll = `for (const item of m.${name}) ${put('item')}`;
    return { ...code, member: `${name}: ${type}[]`, initial: '[]', read: append, write: writeAll };
  }
  if (field.partOf) {
    const writeIfSet = `if (m.${name} !== undefined) ${put(`m.${name}`)}`;
    return { ...code, member: `${name}?: ${type}`, initial: 'undefined', write: writeIfSet };
  }
  if (zero === undefined) {
    const check = `if (!m.${name}) throw new wire.MalformedMessage('${field.parent.name} lacks ${name}');`;
    return { ...code, initial: 'undefined as never', write: put(`m.${name}`), check };
  }
  const differs = type === 'Uint8Array' ? `m.${name}.length > 0` : `m.${name} !== ${zero}`;
  return { ...code, write: `if (${differs}) ${put(`m.${name}`)}` };
}

function messageCode(message) {
  const { name } = message;
  const fields = message.fieldsArray.map((field) => ({ field, ...fieldCode(field) }));
  const lines = (pick) => fields.map(pick).join('\n');
  return `${doc(message)}export interface ${name} {
${lines(({ field, member }) => `${doc(field, '  ')}  ${member};`)}
}
export const ${name}: wire.Codec<${name}> = wire.defineMessage<${name}>(
  (w, m) => {
${lines(({ write }) => `    ${write}`)}
    return w;
  },
  (r, end) => {
    const m: ${name} = { ${fields.map(({ field, initial }) => `${field.name}: ${initial}`).join(', ')} };
    while (r.pos < end) {
      const tag = r.uint32();
      switch (tag) {
${lines(({ read }) => `        ${read}`)}
        default: r.skipType(tag & 7);
      }
    }
    ${fields.map(({ check }) => check).join('')}
    return m;
  },
);\n`;
}

function enumCode(item) {
  const entries = Object.entries(item.values).map(([name, id]) => [kebab(name), id]);
  return `${doc(item)}export type ${item.name} = ${entries.map(([name]) => `'${name}'`).join(' | ')};
export const ${item.name} = wire.defineEnum<${item.name}>(${JSON.stringify(Object.fromEntries(entries))});\n`;
}

function generate(file) {
  const root = new protobuf.Root();
  root.resolvePath = (_origin, target) => resolve(top, target);
  root.loadSync(file, { alternateCommentMode: true }).resolveAll();
  const items = root.nestedArray.filter((item) => item.filename === file);
  const used = items.flatMap((item) => item.fieldsArray ?? []).map((field) => field.resolvedType);
  const imports = [...new Set(used)]
    .filter((item) => item && item.filename !== file)
    .map(
      (item) => `import { ${item.name} } from '${specifier(file, item.filename).replace(/proto$/, 'generated.js')}';`,
    );
  const text = [
    `// Generated from ${relative(top, file)}. Do not edit.`,
    `import * as wire from '${specifier(file, join(top, 'cluster/rpc/codec.js'))}';`,
    ...imports,
    ...items.map((item) => (item instanceof protobuf.Enum ? enumCode(item) : messageCode(item))),
  ].join('\n');
  const output = file.replace(/proto$/, 'generated.ts');
  if (!existsSync(output) || readFileSync(output, 'utf8') !== text) writeFileSync(output, text);
}

for (const folder of ['cluster', 'src', 'test']) {
  for (const name of readdirSync(join(top, folder), { recursive: true })) {
    if (name.endsWith('.proto')) generate(join(top, folder, name));
  }
}
