// JSON-RPC calls on a connection of their own. Params and results stay text, which is why this does not use
// RpcClient: as JavaScript values, integers above 2^53 would change on the way.

import { redact } from '../../client/dialing/secrets.js';
import { quote } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import { type CloseInfo, ConnectionClosedError, connect } from '../../index.js';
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
import { dialFlags, pipePathOf, readDialOptions, requireUrl } from '../flags/dial-flags.js';
import type { Flags, Values } from '../flags/parse.js';
import { aFile, aWait } from '../flags/values.js';
import { layOut } from '../terminal/output.js';
import type { Invocation } from './command.js';
import { PipeConnection } from './pipe-connection.js';

const DEFAULT_TIMEOUT_MS = 30_000;
/** The outcome is known by then, so a server that does not answer the Close frame is not worth a long wait. */
const CLOSE_TIMEOUT_MS = 1000;

export const callFlags = {
  'token-file': { value: aFile, help: 'Open a session with this token; default: $FINWIRE_TOKEN' },
  timeout: { value: aWait, help: 'Limit for each reply; default: 30s' },
  ...dialFlags,
} satisfies Flags;

export interface Request {
  readonly method: string;
  /** JSON. */
  readonly params?: string;
  /** What errors call it. Default: `method`. */
  readonly name?: string;
}

interface Limits {
  readonly timeoutMs: number;
  readonly interrupted: AbortSignal;
}

/** A WebSocket or a pipe. */
interface Connection {
  readonly closed: Promise<CloseInfo>;
  send(text: string): unknown;
  receive(options: { signal: AbortSignal }): Promise<{ readonly bytes: Buffer }>;
  close(code: number): void;
}

/** A connection, with its session if there is a token. */
export interface Remote {
  readonly connection: Connection;
  /** Resolves with the result, as the JSON that the server wrote. */
  request(request: Request): Promise<{ id: number; result: string }>;
}

/** The server's answer to a call of a subscription. */
export class IsSubscription extends Failure {}

export async function withRemote<Outcome>(
  url: string,
  { flags, interrupted }: Invocation<typeof callFlags>,
  use: (remote: Remote) => Promise<Outcome>,
): Promise<Outcome> {
  const limits = { timeoutMs: flags.timeout ?? DEFAULT_TIMEOUT_MS, interrupted };
  if (limits.timeoutMs === 0)
    throw usageFailure('--timeout must be above 0', 'For no limit, give "forever".');
  const token = readToken(flags);
  const connection = await dial(url, flags, interrupted).catch(failToConnect);
  let lastId = 0;
  const remote: Remote = {
    connection,
    async request(request) {
      const id = ++lastId;
      return { id, result: await sendRequest(connection, id, request, limits) };
    },
  };
  try {
    if (token) await openSession(remote, token);
    return await use(remote);
  } finally {
    connection.close(interrupted.aborted ? CloseCode.goingAway : CloseCode.normal);
  }
}

/** A URL, or `pipe:` and a path. */
export function requireServer(operand: string | undefined): string {
  if (operand !== undefined && pipePathOf(operand) !== undefined) return operand;
  return requireUrl(operand, 'Give ws://HOST, wss://HOST, or pipe:PATH for a length-prefixed pipe.');
}

/** A wrong flag throws, and a failure to connect rejects. */
function dial(url: string, flags: Values<typeof callFlags>, signal: AbortSignal): Promise<Connection> {
  const path = pipePathOf(url);
  if (path === undefined)
    return connect(url, { ...readDialOptions(flags), closeTimeoutMs: CLOSE_TIMEOUT_MS, signal });
  if (path === '') throw usageFailure("The pipe's path is missing", 'Write it as in pipe:state/rpc.sock.');
  const unused = Object.keys(dialFlags).find((name) => name in flags && name !== 'connect-timeout');
  if (unused) throw usageFailure(`--${unused} is for a WebSocket, not for a pipe`);
  return PipeConnection.open(
    path,
    { handshakeTimeoutMs: flags['connect-timeout'], signal },
    CLOSE_TIMEOUT_MS,
  );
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

async function openSession(remote: Remote, token: string): Promise<void> {
  try {
    await remote.request({ method: 'handshake', params: JSON.stringify({ token }) });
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
  { method, params, name = method }: Request,
  { timeoutMs, interrupted }: Limits,
): Promise<string> {
  const timeouts = Number.isFinite(timeoutMs) ? [AbortSignal.timeout(timeoutMs)] : [];
  const signal = AbortSignal.any([interrupted, ...timeouts]);
  const start = JSON.stringify({ jsonrpc: '2.0', id, method }).slice(0, -1);
  try {
    signal.throwIfAborted();
    connection.send(params === undefined ? `${start}}` : `${start},"params":${params}}`);
    for (;;) {
      const result = resultIn(await receiveJson(connection, signal, 'its reply'), id, name);
      if (result !== undefined) return result;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    tell(connection, 'rpc.cancel', id);
    if (!timeouts[0]?.aborted) throw error;
    const problem = `No reply to ${quote(name)} came within ${timeoutMs / 1000} s`;
    throw new Failure(ExitCode.failed, problem, 'To wait longer, use --timeout.');
  }
}

export function tell(connection: Connection, method: 'rpc.ack' | 'rpc.cancel', id: number): void {
  connection.send(JSON.stringify({ jsonrpc: '2.0', method, params: { id } }));
}

interface Received {
  readonly text: string;
  readonly value: Record<string, unknown>;
}

/** The next message that is a JSON object, which a greeting may not be. `awaited` is for the error at a close. */
export async function receiveJson(
  connection: Connection,
  signal: AbortSignal,
  awaited: string,
): Promise<Received> {
  for (;;) {
    const message = await connection.receive({ signal }).catch(async (error: unknown) => {
      if (!(error instanceof ConnectionClosedError)) throw error;
      const info = await connection.closed;
      checkClose(info);
      const how = connection instanceof PipeConnection ? 'the pipe' : `with ${describeClose(info)}`;
      throw new Failure(ExitCode.failed, `The server closed ${how} before ${awaited}`);
    });
    const text = message.bytes.toString();
    try {
      const value: unknown = JSON.parse(text);
      if (isObject(value)) return { text, value };
    } catch {
      // It is not for us.
    }
  }
}

/** Undefined for a message that is no reply to the call, such as a notification. */
function resultIn({ text, value: reply }: Received, id: number, method: string): string | undefined {
  // Some servers repeat the method in a reply.
  if ('method' in reply && !('result' in reply || 'error' in reply)) return undefined;
  const { error } = reply;
  // A server that cannot read a call cannot tell its id either.
  if (reply.id !== id && !(reply.id === null && error)) return undefined;
  if (!error && 'result' in reply) return memberOf(text, 'result');
  if (error === null) return 'null';
  throw failureOf(error, text, method);
}

/** `error` is the member of that name in the object `text`. */
export function failureOf(error: unknown, text: string, method: string): Failure {
  if (!isObject(error) || !Number.isInteger(error.code) || typeof error.message !== 'string') {
    return new Failure(ExitCode.failed, `The reply to ${quote(method)} is not JSON-RPC 2.0`, quote(text));
  }
  const isSubscription =
    error.code === RpcErrorCode.invalidRequest && isObject(error.data) && error.data.subscription === true;
  return new (isSubscription ? IsSubscription : Failure)(
    ExitCode.errorReply,
    `${quote(method)} failed with ${error.code}: ${error.message}`,
    'data' in error ? layOut(memberOf(memberOf(text, 'error'), 'data')) : undefined,
    hintFor(error.code, method),
  );
}

/** The text of a member that the object is known to have. */
export function memberOf(object: string, name: string): string {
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
