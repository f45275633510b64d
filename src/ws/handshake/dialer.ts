// Default imports, so that what patches these modules, such as a proxy agent or a mock, is heard.
import type { EventEmitter } from 'node:events';
import http, { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import net, { type NetConnectOpts } from 'node:net';
import type { Duplex } from 'node:stream';
import tls, { type ConnectionOptions } from 'node:tls';
import { nextTick } from '../../common/event-loop.js';
import { EXTENSION } from '../../protocol/deflate-negotiation.js';
import { acceptValue } from '../../protocol/handshake.js';
import { randomToken } from '../../protocol/random.js';
import { CLOSING, CONNECTING, type DialOptions, SOCKET_DEFAULTS, type SocketOptions } from '../api.js';
import type { Connection } from '../connection.js';
import { checkProtocols, extension } from './headers.js';
import { type Extensions, PerMessageDeflate } from './permessage-deflate.js';
import { type Credentials, credentialsFor, parseTarget, type Target } from './target.js';

const CLIENT_DEFAULTS = {
  ...SOCKET_DEFAULTS,
  maxRedirects: 10,
  perMessageDeflate: true,
  protocolVersion: 13,
};

export interface Client extends EventEmitter {
  _req?: ClientRequest | null;
  setSocket(socket: Duplex, head: Buffer, options: SocketOptions): void;
}

export type DialerOptions<Owner> = DialOptions & {
  finishRequest?(request: ClientRequest, websocket: Owner): void;
};

/** A client's opening handshake, on Node's HTTP client, through any redirects. */
export class Dialer<Owner extends Client> {
  readonly #client: Owner;
  readonly #connection: Connection;
  readonly #options: DialerOptions<Owner>;
  readonly #first: Target;
  readonly #protocols: Set<string>;
  readonly #deflate: PerMessageDeflate | null;
  #redirectCount = 0;
  /** The request, and after a 101 its socket. */
  #pending: ClientRequest | Duplex | null = null;

  /** Throws at a bad argument. */
  constructor(
    client: Owner,
    connection: Connection,
    address: string | URL,
    protocols: readonly unknown[],
    given: DialerOptions<Owner> | undefined,
  ) {
    const options: DialerOptions<Owner> = { ...CLIENT_DEFAULTS, ...given };
    const { protocolVersion, perMessageDeflate } = options;
    if (protocolVersion !== 8 && protocolVersion !== 13) {
      throw new RangeError(`Unsupported protocol version: ${protocolVersion} (supported versions: 8, 13)`);
    }
    this.#client = client;
    this.#connection = connection;
    this.#options = options;
    this.#first = parseTarget(address);
    this.#protocols = checkProtocols(protocols);
    this.#deflate = perMessageDeflate
      ? new PerMessageDeflate(perMessageDeflate === true ? {} : perMessageDeflate)
      : null;
  }

  start(): void {
    this.#connection.isServer = false;
    this.#connection.abortHandshake = () =>
      this.#abort('WebSocket was closed before the connection was established');
    this.#request(this.#first)();
  }

  /** Returns the rest of the work, which runs the application's code. */
  #request(target: Target): () => void {
    const client = this.#client;
    const key = randomToken('base64');
    this.#connection.url = target.url.href;
    const request = (target.isSecure ? https : http).request(this.#requestOptions(target, key));
    client._req = request;
    this.#pending = request;

    // A request that is no longer the pending one has been given up, and its errors with it.
    request.on('error', (error) => this.#pending === request && this.#fail(error));
    request.on('response', (response) => this.#onResponse(target, request, response));
    request.on('upgrade', (response, socket, head) => this.#onUpgrade(key, response, socket, head));
    if (this.#options.handshakeTimeout) {
      request.on(
        'timeout',
        () => this.#pending === request && this.#abort('Opening handshake has timed out'),
      );
    }
    return () => {
      if (this.#redirectCount > 0) client.emit('redirect', target.url.href, request);
      if (this.#options.finishRequest) this.#options.finishRequest(request, client);
      else request.end();
    };
  }

  #requestOptions(target: Target, key: string): RequestOptions {
    const options = this.#options;
    const { url, isSecure, socketPath, path } = target;
    const defaultPort = options.defaultPort || (isSecure ? 443 : 80);
    const { auth, headers } = this.#credentialsFor(target);
    return {
      ...options,
      createConnection: options.createConnection ?? (isSecure ? connectTls : connectPlain),
      protocol: undefined,
      hostname: undefined,
      method: undefined,
      host: url.hostname.replace(/^\[(.*)\]$/, '$1'),
      port: url.port || defaultPort,
      defaultPort,
      socketPath,
      path,
      auth,
      headers: { ...headers, ...this.#handshakeHeaders(key) },
      timeout: options.handshakeTimeout,
    } as RequestOptions;
  }

  /** A `redirect` listener sees all of them, and decides for itself. */
  #credentialsFor(target: Target): Credentials {
    const first = this.#first;
    const given = {
      auth: first.auth ?? this.#options.auth ?? target.auth,
      headers: { ...this.#options.headers } as OutgoingHttpHeaders,
    };
    return target === first || this.#client.listenerCount('redirect') > 0
      ? given
      : credentialsFor(target, first, given);
  }

  #handshakeHeaders(key: string): OutgoingHttpHeaders {
    const { protocolVersion, origin } = this.#options;
    const deflate = this.#deflate;
    return {
      'Sec-WebSocket-Version': protocolVersion,
      'Sec-WebSocket-Key': key,
      Connection: 'Upgrade',
      Upgrade: 'websocket',
      ...(deflate && { 'Sec-WebSocket-Extensions': extension.format({ [EXTENSION]: deflate.offer() }) }),
      ...(this.#protocols.size > 0 && { 'Sec-WebSocket-Protocol': [...this.#protocols].join(',') }),
      ...(origin && { [protocolVersion === 8 ? 'Sec-WebSocket-Origin' : 'Origin']: origin }),
    };
  }

  #onResponse(target: Target, request: ClientRequest, response: IncomingMessage): void {
    const { statusCode = 0, headers } = response;
    const { followRedirects, maxRedirects = Number.POSITIVE_INFINITY } = this.#options;
    if (!followRedirects || !headers.location || statusCode < 300 || statusCode >= 400) {
      const isHandled = this.#client.emit('unexpected-response', request, response);
      if (!isHandled) this.#abort(`Unexpected server response: ${statusCode}`);
      return;
    }
    if (++this.#redirectCount > maxRedirects) {
      this.#abort('Maximum redirects exceeded');
      return;
    }
    request.destroy();
    let finish: () => void;
    try {
      finish = this.#request(parseTarget(headers.location, target.url));
    } catch (error) {
      // Also from Node, if the address has a bad character, or does not suit the agent.
      this.#fail(error as Error);
      return;
    }
    finish();
  }

  #onUpgrade(key: string, response: IncomingMessage, socket: Duplex, head: Buffer): void {
    const connection = this.#connection;
    if (connection.readyState !== CONNECTING) {
      socket.destroy();
      return;
    }
    this.#pending = socket;
    this.#client.emit('upgrade', response);
    if (connection.readyState !== CONNECTING) return;
    this.#client._req = null;
    try {
      const { headers } = response;
      if (headers.upgrade?.toLowerCase() !== 'websocket') throw new Error('Invalid Upgrade header');
      if (headers['sec-websocket-accept'] !== acceptValue(key))
        throw new Error('Invalid Sec-WebSocket-Accept header');
      connection.protocol = this.#checkProtocol(headers['sec-websocket-protocol']);
      connection.extensions = this.#checkExtensions(headers['sec-websocket-extensions']);
    } catch (error) {
      this.#abort((error as Error).message);
      return;
    }
    this.#pending = null;
    this.#client.setSocket(socket, head, this.#options);
  }

  #checkProtocol(chosen: string | undefined): string {
    const isAsked = this.#protocols.size > 0;
    if (chosen === undefined) {
      if (isAsked) throw new Error('Server sent no subprotocol');
      return '';
    }
    if (!isAsked) throw new Error('Server sent a subprotocol but none was requested');
    if (!this.#protocols.has(chosen)) throw new Error('Server sent an invalid subprotocol');
    return chosen;
  }

  #checkExtensions(header: string | undefined): Extensions {
    const deflate = this.#deflate;
    if (header === undefined) return {};
    if (deflate === null) {
      throw new Error('Server sent a Sec-WebSocket-Extensions header but no extension was requested');
    }
    try {
      const { [EXTENSION]: answer, ...others } = extension.parse(header);
      if (Object.keys(others).length === 0) {
        deflate.accept(answer);
        return { [EXTENSION]: deflate };
      }
    } catch {
      throw new Error('Invalid Sec-WebSocket-Extensions header');
    }
    throw new Error('Server indicated an extension that was not requested');
  }

  /** The error comes in the next tick, so that a caller of `close()` can still listen for it. */
  #abort(message: string): void {
    const connection = this.#connection;
    if (connection.readyState !== CONNECTING) return;
    const error = new Error(message);
    const pending = this.#pending;
    this.#pending = null;
    connection.readyState = CLOSING;
    pending?.destroy();
    // A request whose response has ended has let go of its socket.
    (pending as ClientRequest | null)?.socket?.destroy();
    nextTick(() => connection.abort(error));
  }

  #fail(error: Error): void {
    this.#pending = null;
    this.#client._req = null;
    this.#connection.abort(error);
  }
}

// With these instead of an agent, the socket belongs to no pool. To both, `path` means a Unix socket.

function connectPlain(options: RequestOptions): Duplex {
  return net.connect({ ...options, path: options.socketPath } as NetConnectOpts);
}

function connectTls(options: RequestOptions): Duplex {
  const host = options.host ?? '';
  // RFC 6066, section 3: an address is no server name.
  const servername = options.servername ?? (net.isIP(host) ? '' : host);
  return tls.connect({ ...options, servername, path: undefined } as ConnectionOptions);
}
