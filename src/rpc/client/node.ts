import { connectRules } from '../../client/options.js';
import { invalidArgument } from '../../common/errors.js';
import { afterTurn } from '../../common/event-loop.js';
import { invalidOption, type Rules, readOptions } from '../../common/options.js';
import { withVerdicts } from '../../common/retry-verdicts.js';
import {
  type ClientConnection,
  type ConnectOptions,
  type DialOptions as CoreDialOptions,
  connect,
} from '../../index.js';
import type { HasMethods } from '../signature.js';
import { Client, describeError, openClient } from './client.js';
import { Link, PING, type Receiver, type RpcTransport } from './link.js';
import {
  type CallOptions,
  clientRules,
  type ReconnectOptions,
  type RpcClientOptions,
  reconnectRule,
} from './options.js';
import { PipeLink } from './pipe-link.js';
import type { Dial, DialOptions } from './reconnecting-link.js';

/** The client is the connection's consumer. */
const TAKEN = ['onConnect', 'onMessage', 'onStream', 'onDisconnect'] as const;
const rules = { ...connectRules, ...clientRules, reconnect: reconnectRule };

/** Not a field, as the constructor of `Client` may already shake hands. */
const withToken = new WeakSet<object>();

export interface RpcConnectOptions
  extends RpcClientOptions,
    Omit<ConnectOptions, (typeof TAKEN)[number] | 'onError'> {
  /** Connects again after a break, opens the session again and resumes the subscriptions. */
  reconnect?: boolean | ReconnectOptions<CoreDialOptions>;
}

export interface PipeConnectOptions
  extends RpcClientOptions,
    Pick<ConnectOptions, 'handshakeTimeoutMs' | 'signal'> {
  /** Connects again after a break, opens the session again and resumes the subscriptions. */
  reconnect?: boolean | ReconnectOptions;
}

const pipeRules: Rules<PipeConnectOptions> = {
  ...clientRules,
  handshakeTimeoutMs: connectRules.handshakeTimeoutMs,
  signal: connectRules.signal,
  reconnect: reconnectRule,
};

/** A JSON-RPC 2.0 client. `Router` is `typeof router`. Without it any name goes, and results are `unknown`. */
export class RpcClient<Router extends HasMethods = HasMethods> extends Client<Router> {
  /** Resolves when the connection is open and, with `token`, has a session. */
  static async connect<Router extends HasMethods = HasMethods>(
    url: string | URL,
    options: RpcConnectOptions = {},
  ): Promise<RpcClient<Router>> {
    const read = readOptions<ConnectOptions & RpcConnectOptions>(options, rules);
    const { timeoutMs, onError: given, ...rest } = read;
    const { logger } = rest;
    const onError = given ?? (logger && ((error: unknown) => logger.error(describeError(error))));
    const taken = TAKEN.find((name) => rest[name] !== undefined);
    if (taken !== undefined) throw invalidOption(`RpcClient.connect takes no ${taken}. Use on() and closed`);

    let client: RpcClient<Router> | undefined;
    const dial: Dial = async (address, { token, ...dialOptions }: ConnectOptions & DialOptions, use) => {
      // A reconnect repeats the last handshake by itself.
      if ((token !== undefined || (client && withToken.has(client))) && dialOptions.maxRedirects) {
        throw invalidOption(
          'RpcClient.connect takes token or maxRedirects, as a redirect could lead the token anywhere',
        );
      }
      const link = new ConnectionLink();
      await link.open(address, { ...dialOptions, onError: given && ((error) => given(error)) });
      use(link);
    };
    const reconnect = rest.reconnect && withVerdicts(rest.reconnect === true ? {} : rest.reconnect);
    const make = (transport: RpcTransport): RpcClient<Router> => {
      client = new RpcClient<Router>(transport, { timeoutMs, onError });
      return client;
    };
    return openClient(make, dial, url, { ...rest, reconnect });
  }

  /** Like `connect`, for the length-prefixed pipe of `servePipe`. */
  static async connectPipe<Router extends HasMethods = HasMethods>(
    path: string,
    options: PipeConnectOptions = {},
  ): Promise<RpcClient<Router>> {
    if (typeof path !== 'string' || path === '')
      throw invalidArgument('connectPipe takes a path and then options');
    const { timeoutMs, onError, ...rest } = readOptions(options, pipeRules);
    const dial: Dial = async (address, fresh, use) =>
      use(await PipeLink.open(String(address), readOptions(fresh, pipeRules)));
    const make = (transport: RpcTransport): RpcClient<Router> => {
      const client = new RpcClient<Router>(transport, { timeoutMs, onError });
      // The server drops a client that stays silent.
      client.on('ping', () => (client as Client).notify(PING));
      return client;
    };
    return openClient(make, dial, path, rest);
  }

  /** @internal */
  override handshake(token: string, options?: CallOptions): Promise<{ epoch: number }> {
    withToken.add(this);
    return super.handshake(token, options);
  }
}

/** A link over one of our own connections. */
class ConnectionLink extends Link {
  #connection!: ClientConnection;
  #receiver!: Receiver;

  async open(url: string | URL, options: ConnectOptions): Promise<void> {
    this.#connection = await connect(url, {
      ...options,
      // A pending onMessage must stop the reading.
      concurrency: 1,
      onConnect: () => this.yield(),
      onMessage: (_connection, message) => {
        const backlog = this.#receiver.message(message.isText ? message.text : message.bytes);
        return this.isStarting ? Promise.resolve(backlog).then(() => this.yield()) : backlog;
      },
      // Not `closed`, which does not wait for the messages that have arrived.
      onDisconnect: (_connection, info) => this.#receiver.end(info),
    });
  }

  get isUsable(): boolean {
    return this.#connection.state === 'open';
  }

  listen(receiver: Receiver): void {
    this.#receiver = receiver;
  }

  send(text: string): boolean {
    return this.#connection.send(text);
  }

  recall(): boolean {
    return false;
  }

  yield(): Promise<void> {
    return afterTurn();
  }

  drain(): Promise<void> {
    return this.#connection.drain();
  }

  close(code: number, reason: string | undefined): void {
    this.#connection.close(code, reason);
  }
}
