import { connectRules } from '../../client/options.js';
import { nextTurn } from '../../common/event-loop.js';
import { invalidOption, readOptions } from '../../common/options.js';
import { type ClientConnection, type ConnectOptions, connect } from '../../index.js';
import type { HasMethods } from '../signature.js';
import { Client, describeError, openSession } from './client.js';
import { Link, type Receiver, type RpcTransport } from './link.js';
import { clientRules, type RpcClientOptions } from './options.js';

/** The client is the connection's consumer. */
const TAKEN = ['onConnect', 'onMessage', 'onStream', 'onDisconnect'] as const;
const rules = { ...connectRules, ...clientRules };

export interface RpcConnectOptions
  extends RpcClientOptions,
    Omit<ConnectOptions, (typeof TAKEN)[number] | 'onError'> {}

/** A JSON-RPC 2.0 client. `Router` is `typeof router`. Without it any name goes, and results are `unknown`. */
export class RpcClient<Router extends HasMethods = HasMethods> extends Client<Router> {
  /** Resolves when the connection is open and, with `token`, has a session. */
  static async connect<Router extends HasMethods = HasMethods>(
    url: string | URL,
    options: RpcConnectOptions = {},
  ): Promise<RpcClient<Router>> {
    const read = readOptions<ConnectOptions & RpcClientOptions>(options, rules);
    const { token, timeoutMs, logger, onError: given, ...rest } = read;
    const onError = given ?? (logger && ((error: unknown) => logger.error(describeError(error))));
    const taken = TAKEN.find((name) => rest[name] !== undefined);
    if (taken !== undefined) throw invalidOption(`RpcClient.connect takes no ${taken}. Use on() and closed`);
    if (token !== undefined && rest.maxRedirects) {
      throw invalidOption(
        'RpcClient.connect takes token or maxRedirects, as a redirect could lead the token anywhere',
      );
    }

    const link = new ConnectionLink();
    await link.open(url, { ...rest, logger, onError: given && ((error) => given(error)) });
    const client = new RpcClient<Router>(link as unknown as RpcTransport, { timeoutMs, onError });
    try {
      await openSession(client, read);
    } finally {
      link.isStarting = false;
    }
    return client;
  }
}

/** A link over one of our own connections. */
class ConnectionLink extends Link {
  /** Until `connect` returns, each message waits a turn of the event loop, so that its caller can add handlers. */
  isStarting = true;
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
    return new Promise((resolve) => nextTurn(resolve));
  }

  drain(): Promise<void> {
    return this.#connection.drain();
  }

  close(code: number, reason: string | undefined): void {
    this.#connection.close(code, reason);
  }
}
