/** Which nodes have a file open for writing. Tokens do not tell, so each is asked. */
import type { NodeConfig } from '../../../cluster/membership/config.generated.js';
import { defineMethod, type Method } from '../../../cluster/rpc/method.js';
import { ATTEMPT_MS } from '../../../cluster/session/session-methods.js';
import type { Ino } from '../../../fuse/file-system.js';
import { Id } from '../../manager/protocol.generated.js';
import { groupOf } from '../../manager/protocol.js';
import type { FileSystemContext } from '../../node/context.js';
import type { Volume } from '../volume.js';

/** The reply repeats the inode if it is open for writing, and is 0 otherwise. */
const writingMethod = ({ fileSystem }: FileSystemContext): Method<Id, Id> =>
  defineMethod(`${groupOf(fileSystem().id)}/writing`, Id, Id);

export function serveWriters({ context, files }: Volume): () => void {
  return context.rpc.serve(writingMethod(context), ({ id }) => ({ id: files.isOpenForWriting(id) ? id : 0 }));
}

/** A node that does not answer is left out. The answer is advice: a writer that it misses is refused when it writes. */
export async function nodesWriting(context: FileSystemContext, ino: Ino): Promise<string[]> {
  const ask = ({ id: node, name }: NodeConfig): Promise<string[]> =>
    context.rpc.call(node, writingMethod(context), { id: ino }, ATTEMPT_MS).then(
      ({ id }) => (id === 0 ? [] : [name]),
      () => [],
    );
  const active = context.cluster.config().nodes.filter(({ incarnation }) => incarnation > 0);
  return (await Promise.all(active.map(ask))).flat();
}
