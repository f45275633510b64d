import { EventEmitter } from 'node:events';
import http, { type Server as HttpServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { nextTick } from '../common/event-loop.js';
import { SOCKET_DEFAULTS } from './api.js';
import { type AdmissionOptions, Upgrade, type UpgradeServer } from './handshake/upgrade.js';
import { WebSocket } from './websocket.js';

const LIFECYCLE = Symbol('lifecycle');

export interface ServerOptions<Class extends typeof WebSocket = typeof WebSocket> extends AdmissionOptions {
  /** Give just one of `port`, `server` and `noServer`. */
  port?: number | null;
  server?: HttpServer | null;
  noServer?: boolean;
  host?: string | null;
  backlog?: number | null;
  path?: string | null;
  clientTracking?: boolean;
  WebSocket?: Class;
}

interface ServerEvents<Client> {
  connection: [websocket: Client, request: IncomingMessage, ...more: unknown[]];
  headers: [lines: string[], request: IncomingMessage];
  wsClientError: [error: Error, socket: Duplex, request: IncomingMessage];
  listening: [];
  error: [error: Error];
  close: [];
}

interface Lifecycle {
  state: 'running' | 'closing' | 'closed';
  readonly ownsServer: boolean;
  detach(): void;
  /** Shared by all clients, as a listener for `close`. */
  forget(this: WebSocket): void;
}

const SERVER_DEFAULTS = {
  ...SOCKET_DEFAULTS,
  perMessageDeflate: false,
  handleProtocols: null,
  clientTracking: true,
  verifyClient: null,
  noServer: false,
  backlog: null,
  server: null,
  host: null,
  path: null,
  port: null,
  WebSocket,
};

/** ws's WebSocketServer, on Node's HTTP server. */
export class WebSocketServer<Class extends typeof WebSocket = typeof WebSocket> extends EventEmitter<
  ServerEvents<InstanceType<Class>>
> {
  options: ServerOptions<Class>;
  /** Undefined without `clientTracking`. */
  declare clients: Set<InstanceType<Class>>;
  /** @internal Private in ws, but the only way to the HTTP server that `port` makes. */
  declare _server: HttpServer | null | undefined;
  /** @internal */
  readonly [LIFECYCLE]: Lifecycle;

  /** With `port`, `callback` is called once it listens. */
  constructor(given?: ServerOptions<Class>, callback?: () => void) {
    super();
    const options = { ...SERVER_DEFAULTS, ...given } as ServerOptions<Class>;
    const { port, host, backlog, server, noServer } = options;
    const hasPort = port !== null && port !== undefined;
    if ([hasPort, server, noServer].filter(Boolean).length !== 1) {
      throw new TypeError(
        'One and only one of the "port", "server", or "noServer" options must be specified',
      );
    }
    if (options.perMessageDeflate === true) options.perMessageDeflate = {};
    this.options = options;
    if (options.clientTracking) this.clients = new Set();
    if (server) this._server = server;
    if (hasPort)
      this._server = http
        .createServer(demandUpgrade)
        .listen(port, host as string, backlog as number, callback);
    this[LIFECYCLE] = startLifecycle(this as unknown as WebSocketServer, hasPort);
  }

  address(): AddressInfo | string | null {
    if (this.options.noServer) throw new Error('The server is operating in "noServer" mode');
    return this._server?.address() ?? null;
  }

  /** Takes no more connections, and leaves the open ones open. `close` is emitted once they have all ended. */
  close(callback?: (error?: Error) => void): void {
    const self = this as unknown as WebSocketServer;
    const lifecycle = this[LIFECYCLE];
    if (lifecycle.state === 'closed') {
      if (callback) self.once('close', () => callback(new Error('The server is not running')));
      nextTick(emitClose, self);
      return;
    }
    if (callback) self.once('close', callback);
    if (lifecycle.state === 'closing') return;
    const server = this._server;
    lifecycle.state = 'closing';
    lifecycle.detach();
    if (server) this._server = null;
    if (lifecycle.ownsServer) server?.close(() => emitClose(self));
    else if (!this.clients?.size) nextTick(emitClose, self);
  }

  /** Override it to choose requests in another way than by `path`. */
  shouldHandle(request: IncomingMessage): boolean | Promise<boolean> {
    const { path } = this.options;
    return !path || request.url?.split('?', 1)[0] === path;
  }

  handleUpgrade(
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    callback: (websocket: InstanceType<Class>, request: IncomingMessage) => void,
  ): void {
    const lifecycle = this[LIFECYCLE];
    new Upgrade(this as UpgradeServer, lifecycle, request, socket).start((protocol, extensions) => {
      const { options, clients } = this;
      const websocket = new (options.WebSocket ?? WebSocket)(null, undefined, options) as InstanceType<Class>;
      if (protocol !== '') websocket._protocol = protocol;
      if (extensions !== null) websocket._extensions = extensions;
      websocket.setSocket(socket, head, options);
      if (clients) {
        clients.add(websocket);
        websocket.on('close', lifecycle.forget);
      }
      callback(websocket, request);
    });
  }
}

function startLifecycle(server: WebSocketServer, ownsServer: boolean): Lifecycle {
  const onConnection = (websocket: WebSocket, request: IncomingMessage): void => {
    server.emit('connection', websocket, request);
  };
  const relays = Object.entries({
    listening: () => server.emit('listening'),
    error: (error: Error) => server.emit('error', error),
    upgrade: (request: IncomingMessage, socket: Duplex, head: Buffer) =>
      server.handleUpgrade(request, socket, head, onConnection),
  });
  const httpServer = server._server;
  for (const [event, relay] of relays) httpServer?.on(event, relay);
  return {
    state: 'running',
    ownsServer,
    detach() {
      for (const [event, relay] of relays) httpServer?.removeListener(event, relay);
    },
    forget() {
      server.clients.delete(this);
      const isLast = server.clients.size === 0 && server[LIFECYCLE].state === 'closing';
      if (isLast && !ownsServer) nextTick(emitClose, server);
    },
  };
}

function emitClose(server: WebSocketServer): void {
  server[LIFECYCLE].state = 'closed';
  server.emit('close');
}

function demandUpgrade(_request: IncomingMessage, response: ServerResponse): void {
  const body = 'Upgrade Required';
  response
    .writeHead(426, {
      Connection: 'Upgrade',
      Upgrade: 'websocket',
      'Content-Length': body.length,
      'Content-Type': 'text/plain',
    })
    .end(body);
}
