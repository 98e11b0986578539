import { connect } from 'node:net';
import { RpcError } from '../../cluster/rpc/method.js';
import { messageOf } from '../../cluster/runtime/runtime.js';
import {
  ADMIN_VERSION,
  type CallMessage,
  type CallName,
  type ReplyMessage,
  type ReplyOf,
  type RequestOf,
} from './admin-calls.js';
import { encodeMessage, readMessage, socketAddress } from './admin-socket.js';
import { homeFromEnvironment } from './home.js';
import { inTime } from './waiting.js';

const DEFAULT_TIMEOUT_MS = 90_000;
/** For the calls that wait for no other node, or only briefly. */
const QUICK_TIMEOUT_MS = 5000;
const QUICK_CALLS: readonly CallName[] = ['identity', 'view', 'nodeReports'];

/** Calls the daemon of one state directory. */
export class AdminClient {
  constructor(readonly home: string = homeFromEnvironment()) {}

  /** Rejects with an `RpcError`: the daemon's own, or `no-daemon`, `denied` or `no-answer`. */
  async call<Name extends CallName>(
    call: Name,
    request: RequestOf<Name>,
    timeoutMs = QUICK_CALLS.includes(call) ? QUICK_TIMEOUT_MS : DEFAULT_TIMEOUT_MS,
  ): Promise<ReplyOf<Name>> {
    const { reply, error } = await this.exchange({ version: ADMIN_VERSION, call, request }, timeoutMs).catch(
      (failure) => Promise.reject(this.explain(failure)),
    );
    if (error) throw new RpcError(error.code, error.message);
    return reply as ReplyOf<Name>;
  }

  private async exchange(message: CallMessage, timeoutMs: number): Promise<ReplyMessage> {
    const address = socketAddress(this.home);
    const socket = connect(address.path);
    try {
      socket.write(encodeMessage(message));
      return await inTime(timeoutMs, `${timeoutMs / 1000} s have passed`, readMessage<ReplyMessage>(socket));
    } finally {
      socket.destroy();
      address.release();
    }
  }

  private explain(error: NodeJS.ErrnoException): RpcError {
    const { home } = this;
    if (error.code === 'ENOENT' || error.code === 'ECONNREFUSED' || error.code === 'ENOTDIR') {
      return new RpcError('no-daemon', `no daemon is running in ${home}: set SHOAL_HOME, or run \`shoal mmstartup\``);
    }
    if (error.code === 'EACCES') return new RpcError('denied', `only its owner may talk to the daemon in ${home}`);
    return new RpcError('no-answer', `the daemon in ${home} did not answer: ${messageOf(error)}`);
  }
}
