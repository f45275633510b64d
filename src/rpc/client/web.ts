import { invalidArgument, quote, UsageError, WebSocketError } from '../../common/errors.js';
import {
  BOOLEAN,
  DURATION,
  isStringList,
  nested,
  objectOr,
  type Rules,
  readOptions,
  TIMEOUT,
} from '../../common/options.js';
import type { HasMethods } from '../signature.js';
import { Client, openClient } from './client.js';
import { failureOf, type Heartbeat, type RpcTransport, SocketLink } from './link.js';
import {
  clientRules,
  type ReconnectOptions,
  type RpcClientOptions,
  reconnectRule,
  waitRules,
} from './options.js';
import type { Dial } from './reconnecting-link.js';
import { limitWait } from './waiting.js';

/** Those of Node's options that a browser can honour. */
export interface RpcConnectOptions extends RpcClientOptions {
  /** The subprotocols to offer. */
  protocols?: string | readonly string[];
  /** Default: 10 s. */
  handshakeTimeoutMs?: number;
  /** Gives up connecting, and rejects with the signal's reason. An open connection is not affected. */
  signal?: AbortSignal;
  /** Connects again after a break, opens the session again and resumes the subscriptions. */
  reconnect?: boolean | ReconnectOptions<Pick<RpcConnectOptions, 'protocols'>>;
  /** Calls `rpc.ping` after `intervalMs` of silence, and drops the link after `timeoutMs` more. Default: with `reconnect`. */
  heartbeat?: boolean | Heartbeat;
}

type WebSocketClass = new (url: string | URL, protocols: string[]) => RpcTransport;

const connectRules: Rules<RpcConnectOptions> = {
  ...clientRules,
  protocols: ['a string or a list of strings', (value) => typeof value === 'string' || isStringList(value)],
  handshakeTimeoutMs: TIMEOUT,
  signal: waitRules.signal,
  reconnect: reconnectRule,
  heartbeat: objectOr(nested<Heartbeat>({ intervalMs: DURATION, timeoutMs: DURATION }), BOOLEAN),
};

/** A JSON-RPC 2.0 client. `Router` is `typeof router`. Without it any name goes, and results are `unknown`. */
export class RpcClient<Router extends HasMethods = HasMethods> extends Client<Router> {
  /** Uses the global `WebSocket`. Resolves when that is open and, with `token`, has a session. */
  static async connect<Router extends HasMethods = HasMethods>(
    url: string | URL,
    given: RpcConnectOptions = {},
  ): Promise<RpcClient<Router>> {
    const {
      timeoutMs,
      onError,
      heartbeat = Boolean(given.reconnect),
      ...rest
    } = readOptions(given, connectRules);
    const dial: Dial = async (address, fresh, use) => {
      const options = readOptions(fresh, connectRules);
      if (options.signal?.aborted) throw options.signal.reason;
      const socket = createSocket(address, [options.protocols ?? []].flat());
      use(new SocketLink(socket, heartbeat === true ? {} : heartbeat || undefined));
      await opened(socket, options);
    };
    return openClient(
      (transport) => new RpcClient<Router>(transport, { timeoutMs, onError }),
      dial,
      url,
      rest,
    );
  }
}

function createSocket(url: string | URL, protocols: string[]): RpcTransport {
  const { WebSocket } = globalThis as { WebSocket?: WebSocketClass };
  if (WebSocket === undefined) {
    throw new UsageError('ERR_INVALID_STATE', 'There is no global WebSocket. Pass one to new RpcClient()');
  }
  try {
    return new WebSocket(url, protocols);
  } catch (cause) {
    // The cause stays out, as it quotes the URL. In one that may be malformed, a password has no certain end.
    const text = String(url);
    const shown = text.includes('@') ? 'this URL' : quote(text.split(/[?#]/)[0]);
    const advice =
      'It takes distinct protocols, and a ws: or wss: URL without a fragment. An https: page needs wss:';
    throw invalidArgument(`A WebSocket to ${shown} cannot be made (${(cause as Error).name}). ${advice}`);
  }
}

function opened(
  socket: RpcTransport,
  { handshakeTimeoutMs = 10_000, signal }: RpcConnectOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (reason: unknown): void => {
      stopWaiting();
      reject(reason);
    };
    const giveUp = (reason: unknown): void => {
      fail(reason);
      socket.close();
    };
    const tooSlow = `The WebSocket did not open within handshakeTimeoutMs (${handshakeTimeoutMs})`;
    const stopWaiting = limitWait(
      { timeoutMs: handshakeTimeoutMs, signal },
      () => giveUp(new WebSocketError('ERR_HANDSHAKE_TIMEOUT', tooSlow)),
      giveUp,
    );
    socket.addEventListener('error', (event) => fail(failureOf(event, true)));
    socket.addEventListener('close', (event) => fail(failureOf(event, true)));
    socket.addEventListener('open', () => {
      stopWaiting();
      resolve();
    });
  });
}
