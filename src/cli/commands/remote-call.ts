// One JSON-RPC call on a connection of its own. Params and result stay text, which is why this does not use
// RpcClient: as JavaScript values, integers above 2^53 would change on the way.

import { redact } from '../../client/dialing/secrets.js';
import { quote } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import { type Connection, ConnectionClosedError, connect } from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { splitContainer } from '../../rpc/dialects/json-text.js';
import { RpcErrorCode } from '../../rpc/errors.js';
import { TokenFile } from '../../rpc/token-file.js';
import {
  checkClose,
  describeClose,
  ExitCode,
  Failure,
  failToConnect,
  messageOf,
  usageFailure,
} from '../exit.js';
import { dialFlags, readDialOptions } from '../flags/dial-flags.js';
import type { Flags, Values } from '../flags/parse.js';
import { aFile, aWait } from '../flags/values.js';
import { layOut } from '../terminal/output.js';
import type { Invocation } from './command.js';

const DEFAULT_TIMEOUT_MS = 30_000;
/** The outcome is known by then, so a server that does not answer the Close frame is not worth a long wait. */
const CLOSE_TIMEOUT_MS = 1000;

export const callFlags = {
  'token-file': { value: aFile, help: 'Open a session with this token; default: $FINWIRE_TOKEN' },
  timeout: { value: aWait, help: 'Limit for each reply; default: 30s' },
  ...dialFlags,
} satisfies Flags;

interface Request {
  readonly method: string;
  /** JSON. */
  readonly params?: string;
}

interface Limits {
  readonly timeoutMs: number;
  readonly interrupted: AbortSignal;
}

/** Resolves with the result, as the JSON that the server wrote. */
export async function callOnce(
  url: string,
  request: Request,
  { flags, interrupted }: Invocation<typeof callFlags>,
): Promise<string> {
  const limits = { timeoutMs: flags.timeout ?? DEFAULT_TIMEOUT_MS, interrupted };
  if (limits.timeoutMs === 0)
    throw usageFailure('--timeout must be above 0', 'For no limit, give "forever".');
  const token = readToken(flags);
  const options = { ...readDialOptions(flags), closeTimeoutMs: CLOSE_TIMEOUT_MS, signal: interrupted };
  const connection = await connect(url, options).catch(failToConnect);
  try {
    if (token) await openSession(connection, token, limits);
    return await sendRequest(connection, token ? 2 : 1, request, limits);
  } finally {
    connection.close(interrupted.aborted ? CloseCode.goingAway : CloseCode.normal);
  }
}

function readToken(flags: Values<typeof callFlags>): string | undefined {
  const path = flags['token-file'];
  let token = process.env.FINWIRE_TOKEN?.trim();
  try {
    if (path !== undefined) token = TokenFile.read(path).token;
  } catch (error) {
    throw usageFailure(messageOf(error));
  }
  if (token && flags['max-redirects']) {
    throw usageFailure('Give a token or --max-redirects, not both', 'The token would follow to any server.');
  }
  return token;
}

async function openSession(connection: Connection, token: string, limits: Limits): Promise<void> {
  try {
    await sendRequest(connection, 1, { method: 'handshake', params: JSON.stringify({ token }) }, limits);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    // A server may repeat the token that it refuses.
    const [message, ...hints] = [error.message, ...error.hints].map((text) => redact(text, [token]));
    throw new Failure(error.exitCode, message, ...hints);
  }
}

async function sendRequest(
  connection: Connection,
  id: number,
  { method, params }: Request,
  { timeoutMs, interrupted }: Limits,
): Promise<string> {
  const timeouts = Number.isFinite(timeoutMs) ? [AbortSignal.timeout(timeoutMs)] : [];
  const signal = AbortSignal.any([interrupted, ...timeouts]);
  const start = JSON.stringify({ jsonrpc: '2.0', id, method }).slice(0, -1);
  try {
    signal.throwIfAborted();
    connection.send(params === undefined ? `${start}}` : `${start},"params":${params}}`);
    for (;;) {
      const message = await connection.receive({ signal });
      const result = resultIn(message.isText ? message.text : message.bytes.toString(), id, method);
      if (result !== undefined) return result;
    }
  } catch (error) {
    if (error instanceof ConnectionClosedError) {
      const info = await connection.closed;
      checkClose(info);
      throw new Failure(ExitCode.failed, `The server closed with ${describeClose(info)} before its reply`);
    }
    if (!signal.aborted) throw error;
    connection.send(JSON.stringify({ jsonrpc: '2.0', method: 'rpc.cancel', params: { id } }));
    if (!timeouts[0]?.aborted) throw error;
    const problem = `No reply to ${quote(method)} came within ${timeoutMs / 1000} s`;
    throw new Failure(ExitCode.failed, problem, 'To wait longer, use --timeout.');
  }
}

/** Undefined for a message that is no reply to the call, such as a notification or a greeting. */
function resultIn(text: string, id: number, method: string): string | undefined {
  let reply: unknown;
  try {
    reply = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!isObject(reply)) return undefined;
  // Some servers repeat the method in a reply.
  if ('method' in reply && !('result' in reply || 'error' in reply)) return undefined;
  const { error } = reply;
  // A server that cannot read a call cannot tell its id either.
  if (reply.id !== id && !(reply.id === null && error)) return undefined;
  if (!error && 'result' in reply) return memberOf(text, 'result');
  if (error === null) return 'null';
  if (!isObject(error) || !Number.isInteger(error.code) || typeof error.message !== 'string') {
    throw new Failure(ExitCode.failed, `The reply to ${quote(method)} is not JSON-RPC 2.0`, quote(text));
  }
  throw new Failure(
    ExitCode.errorReply,
    `${quote(method)} failed with ${error.code}: ${error.message}`,
    'data' in error ? layOut(memberOf(memberOf(text, 'error'), 'data')) : undefined,
    hintFor(error.code, method),
  );
}

/** The text of a member that the object is known to have. */
function memberOf(object: string, name: string): string {
  const key = new RegExp(`^\\s*"${name}"\\s*:`);
  const member = splitContainer(object)?.findLast((each) => key.test(each));
  // The key may be written with escapes.
  return member?.replace(key, '') ?? JSON.stringify(JSON.parse(object)[name]);
}

function hintFor(code: unknown, method: string): string | undefined {
  if (code === RpcErrorCode.authenticationRequired) return 'Give a token with --token-file or FINWIRE_TOKEN.';
  if (code !== RpcErrorCode.methodNotFound) return undefined;
  if (method === 'handshake') return 'This server has no sessions. Leave out --token-file and FINWIRE_TOKEN.';
  if (method === 'rpc.discover') return 'This server does not describe itself.';
  return 'To list the methods, use finwire rpc <url>.';
}
