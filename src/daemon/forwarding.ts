/** Makes an administrator's call on another node: what GPFS does through ssh. It works without quorum. */
import { nameOf } from '../../cluster/membership/config-rules.js';
import { defineMethod, hasCode, RpcError } from '../../cluster/rpc/method.js';
import type { Rpc } from '../../cluster/rpc/rpc.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { ADMIN_VERSION, type ReplyMessage, type ReplyOf, type RequestOf, type SharedCalls } from './admin-calls.js';
import { sharedHandlers } from './admin-handlers.js';
import { answerCall } from './admin-server.js';
import { Forwarded } from './daemon.generated.js';
import type { Service } from './service.js';

const forwardMethod = defineMethod('daemon.forward', Forwarded, Forwarded);
const DEFAULT_TIMEOUT_MS = 30_000;

export function serveForwardedCalls(rpc: Rpc, service: Service): void {
  rpc.serve(forwardMethod, async ({ json }) => ({
    json: JSON.stringify(await answerCall(JSON.parse(json), sharedHandlers(service))),
  }));
}

/** The node may be this one. Rejects with the handler's error, or with `unreachable` if the outcome is unknown. */
export async function callOn<Name extends keyof SharedCalls>(
  service: Service,
  node: NodeId,
  call: Name,
  request: RequestOf<Name>,
  timeoutMs = DEFAULT_TIMEOUT_MS,
): Promise<ReplyOf<Name>> {
  const { self, config } = service.member();
  const message = { version: ADMIN_VERSION, call, request };
  const askRemote = async (): Promise<ReplyMessage> => {
    try {
      const { json } = await service.rpc().call(node, forwardMethod, { json: JSON.stringify(message) }, timeoutMs);
      return JSON.parse(json);
    } catch (error) {
      if (!hasCode(error, 'timeout', 'unreachable', 'unknown-method')) throw error;
      throw new RpcError('unreachable', `the daemon of ${nameOf(config, node)} does not answer`);
    }
  };
  const { reply, error } = await (node === self ? answerCall(message, sharedHandlers(service)) : askRemote());
  if (error) throw new RpcError(error.code, error.message);
  return reply as ReplyOf<Name>;
}
