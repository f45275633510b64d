import { allowing, DURATION, nested, type Rules, readOptions, TIMEOUT } from '../../common/rules.js';
import { openSocket, PROTOCOLS } from '../../common/web-socket.js';
import type { HasMethods } from '../signature.js';
import { Client, openClient } from './client.js';
import { type Heartbeat, SocketLink } from './link.js';
import {
  clientRules,
  type ReconnectOptions,
  type RpcClientOptions,
  reconnectRule,
  waitRules,
} from './options.js';
import type { Dial } from './reconnecting-link.js';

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

const connectRules: Rules<RpcConnectOptions> = {
  ...clientRules,
  protocols: PROTOCOLS,
  handshakeTimeoutMs: TIMEOUT,
  signal: waitRules.signal,
  reconnect: reconnectRule,
  heartbeat: allowing([true, false], nested<Heartbeat>({ intervalMs: DURATION, timeoutMs: DURATION })),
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
    const dial: Dial = async (address, fresh, use) =>
      openSocket(address, readOptions(fresh, connectRules), (socket) =>
        use(new SocketLink(socket, heartbeat === true ? {} : heartbeat || undefined)),
      );
    return openClient(
      (transport) => new RpcClient<Router>(transport, { timeoutMs, onError }),
      dial,
      url,
      rest,
    );
  }
}
