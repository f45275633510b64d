import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { invalidOption, readOptions } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { asSocketPath, bindOverStale, listenError } from '../../common/socket-file.js';
import { log } from '../../connection/monitoring.js';
import { HandleTransport } from '../../io/node-internals/handle-transport.js';
import { SocketTransport } from '../../io/socket-transport.js';
import type { Transport } from '../../io/transport.js';
import type { ListenAddress, ListenOptions } from '../api.js';
import type { ServerContext } from '../context.js';
import { Handshake } from '../handshake/handshake.js';
import { listenRules } from '../options.js';
import { readProxyHeader } from './proxy-protocol.js';
import { TlsAcceptor } from './tls-acceptor.js';

/** Node's 511 is soon full when all clients reconnect at once. */
const DEFAULT_BACKLOG = 4096;

/** One listening socket. */
export class Listener {
  readonly tls: TlsAcceptor | null;
  readonly #context: ServerContext;
  readonly #options: ListenOptions;
  readonly #server: Server;

  constructor(context: ServerContext, given: ListenOptions) {
    const options = readOptions(given, listenRules);
    const { port, host, path, mode, tls } = options;
    if (path === undefined ? port === undefined || mode !== undefined : (port ?? host) !== undefined) {
      throw invalidOption('listen takes { port, host } or { path, mode }. Port 0 takes a free one');
    }
    if (options.proxyProtocol) checkProxyProtocol(context, options);
    if (options.reusePort) checkReusePort(options);
    this.#context = context;
    this.#options = { ...options, path: path && asSocketPath(path) };
    this.tls = tls === undefined ? null : new TlsAcceptor(context, tls, path !== undefined);
    this.#server = createServer({ allowHalfOpen: tls === undefined, noDelay: true }, (socket) =>
      this.#accept(socket),
    );
  }

  async start(): Promise<ListenAddress> {
    const { path, mode } = this.#options;
    try {
      await bindOverStale(path, () => this.#bind());
      if (path !== undefined && mode !== undefined) chmodSync(path, mode);
    } catch (error) {
      this.close();
      throw listenError(path, error);
    }
    const { logger } = this.#context.options;
    // The listener goes on after a failed accept.
    this.#server.on('error', (error) => log(logger, 'error', `accept failed: ${error.message}`));
    if (this.tls === null)
      HandleTransport.intercept(this.#server, (transport) => this.#acceptPlain(transport));
    return this.#address();
  }

  /** Open connections go on. */
  close(): void {
    this.#server.close(ignore);
  }

  async #bind(): Promise<void> {
    const { port, host, path, reusePort, backlog = DEFAULT_BACKLOG } = this.#options;
    const place = path === undefined ? { port: Number(port), host, reusePort } : { path };
    this.#server.listen({ ...place, backlog });
    await once(this.#server, 'listening');
  }

  #address(): ListenAddress {
    const { path } = this.#options;
    const scheme = this.tls === null ? 'ws' : 'wss';
    if (path !== undefined) return { port: 0, host: '', path, url: `${scheme}://localhost` };
    const { address: host, port } = this.#server.address() as AddressInfo;
    const name = host === '::' || host === '0.0.0.0' ? 'localhost' : host.includes(':') ? `[${host}]` : host;
    return { port, host, path, url: `${scheme}://${name}:${port}` };
  }

  #acceptPlain(transport: Transport): void {
    const { remoteAddress } = transport;
    if (this.#isReset(remoteAddress)) transport.destroy();
    else if (this.#options.proxyProtocol) this.#acceptProxiedPlain(transport, remoteAddress);
    else new Handshake(this.#context, transport, remoteAddress).start(transport, undefined);
  }

  #acceptProxiedPlain(transport: Transport, proxyAddress: string | undefined): void {
    readProxyHeader(this.#context, transport, proxyAddress, (handshake, block, start, end) => {
      handshake.start(transport, undefined);
      return handshake.onData(block, start, end);
    });
  }

  #accept(socket: Socket): void {
    if (this.tls === null) this.#acceptPlain(new SocketTransport(socket));
    else if (this.#isReset(socket.remoteAddress)) socket.destroy();
    else if (this.#options.proxyProtocol) this.#acceptProxiedTls(socket, this.tls);
    else this.tls.accept(socket);
  }

  #acceptProxiedTls(socket: Socket, tls: TlsAcceptor): void {
    const transport = new SocketTransport(socket);
    readProxyHeader(this.#context, transport, socket.remoteAddress, (handshake, block, start, end) => {
      // TLS begins with what the socket has buffered, and takes over its `allowHalfOpen`.
      transport
        .detach()
        .pause()
        .unshift(Buffer.from(block.range(start, end)));
      socket.allowHalfOpen = false;
      tls.accept(socket, handshake);
      return end;
    });
  }

  /** A peer that has reset already has no address, and would pass for the peer of a Unix socket. */
  #isReset(remoteAddress: string | undefined): boolean {
    return remoteAddress === undefined && this.#options.path === undefined;
  }
}

function checkProxyProtocol({ proxies }: ServerContext, { path, tls }: ListenOptions): void {
  if (proxies === null) {
    throw invalidOption("proxyProtocol needs the server's trustProxy, with the load balancer's addresses");
  }
  if (path === undefined) return;
  if (!proxies.includes(undefined)) throw invalidOption("proxyProtocol on a path needs 'unix' in trustProxy");
  // Nothing public ties a TLS socket to its raw one but an address, so the client's would be lost.
  if (tls !== undefined) throw invalidOption('proxyProtocol with tls needs a port, not a path');
}

/** An older Node ignores the option, and the second process would fail with EADDRINUSE. */
function checkReusePort({ path }: ListenOptions): void {
  if (path !== undefined) throw invalidOption('reusePort needs a port, not a path');
  const [major, minor] = process.versions.node.split('.').map(Number);
  if (major > 23 || (major === 23 && minor >= 1) || (major === 22 && minor >= 12)) return;
  throw invalidOption(`reusePort needs Node 22.12 or 23.1 or later, and this is ${process.versions.node}`);
}
