import { createHash, randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { MIB, secondsOf } from '../measuring.js';
import { whole } from '../table.js';
import type { Workspace } from '../workspace.js';
import type { Sample, Workload } from './workload.js';

const TOP = 'tree';
const MEDIAN_BYTES = 3000;
const SPREAD = 1.3;
/** Longer than the second for which all four let the kernel keep attributes. */
const REREAD_AFTER_MS = 1200;

/** Log-normal, as the files of a source tree are, and the same in every run. */
function bytesOf(index: number): number {
  const hash = createHash('sha256').update(`${index}`).digest();
  const uniform = (offset: number): number => (hash.readUInt32BE(offset) + 1) / 2 ** 32;
  const normal = Math.sqrt(-2 * Math.log(uniform(0))) * Math.cos(2 * Math.PI * uniform(4));
  return Math.min(MIB, Math.round(MEDIAN_BYTES * Math.exp(SPREAD * normal)));
}

/** Ten files to a directory, and ten directories to a parent. Returns the contents by the path below the top. */
async function makeArchive(workspace: Workspace, archive: string, files: number): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  for (let index = 0; index < files; index++) {
    const name = `part${Math.floor(index / 100)}/module${Math.floor(index / 10)}/source${index}.c`;
    const [path, bytes] = [join(workspace.directory, TOP, name), randomBytes(bytesOf(index))];
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, bytes);
    contents.set(name, bytes);
  }
  await workspace.run('tar', '-cf', archive, '--sort=name', '-C', workspace.directory, TOP);
  return contents;
}

async function readTree(workspace: Workspace, top: string, contents: Map<string, Buffer>) {
  const list = join(workspace.directory, 'found');
  const start = performance.now();
  const read = await workspace.run('find', top, '-type', 'f', '-fprintf', list, '%P\\n', '-exec', 'cat', '{}', '+');
  const rate = (1000 * contents.size) / (performance.now() - start);
  const names = readFileSync(list, 'utf8').split('\n').slice(0, -1);
  const expected = names.flatMap((name) => contents.get(name) ?? []);
  if (names.length !== contents.size || new Set(expected).size !== contents.size) {
    return { rate, fault: `${names.length} names were listed, which are not the ${contents.size} of the archive` };
  }
  return { rate, fault: read.equals(Buffer.concat(expected)) ? undefined : 'the files differed from the archive' };
}

export async function sourceTree(workspace: Workspace, files: number): Promise<Workload> {
  const archive = join(workspace.directory, 'tree.tar');
  const contents = await makeArchive(workspace, archive, files);
  return async function* (workspace, { a, b }): AsyncIterable<Sample> {
    const rateOf = async (...command: string[]) => files / (await secondsOf(() => workspace.run(...command)));
    yield {
      workload: `\`tar -x\` of ${whole(files)} files with a median of ${MEDIAN_BYTES / 1000} KB, files/s`,
      rate: await rateOf('tar', '-xf', archive, '-C', a),
    };
    yield { workload: 'First read of that tree on B, files/s', ...(await readTree(workspace, join(b, TOP), contents)) };
    await workspace.pause(REREAD_AFTER_MS);
    yield {
      workload: `Second read on B, ${REREAD_AFTER_MS / 1000} s later, files/s`,
      ...(await readTree(workspace, join(b, TOP), contents)),
    };
    yield { workload: '`rm -r` on A, files/s', rate: await rateOf('rm', '-r', join(a, TOP)) };
  };
}
