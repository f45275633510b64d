import type { IncomingMessage } from 'node:http';
import type { PeerCertificate } from 'node:tls';
import { quote } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import { reportError } from '../../connection/monitoring.js';
import { redactUrl } from '../../connection/request.js';
import { DEFAULT_MAX_HEADER_BYTES } from '../../connection/settings.js';
import type { Block } from '../../io/blocks.js';
import { Http2Transport } from '../../io/http2-transport.js';
import type { Transport, TransportListener } from '../../io/transport.js';
import { acceptDeflateOffer, corruptsDeflate } from '../../protocol/deflate-negotiation.js';
import {
  asksForWebSocket,
  checkConnectRequest,
  checkUpgradeRequest,
  formatUpgradeResponse,
  hasBody,
  negotiatedLines,
  parseOfferedProtocols,
} from '../../protocol/handshake.js';
import { listsToken } from '../../protocol/header-values.js';
import { HeadReader, parseRequestHead, type RequestHead } from '../../protocol/http-head.js';
import { admit, toHttpError, type UpgradeAttempt } from '../admission/checks.js';
import type { RefusalCause } from '../api.js';
import type { ServerContext } from '../context.js';
import { checkResourceName, hostOf, IncomingRequest, toOriginForm } from '../request.js';
import { ServerEndpoint } from '../server-endpoint.js';
import { acceptStream, refuseStream } from './http2-response.js';
import { PendingSocket } from './pending-socket.js';
import { formatPlainResponse, PendingResponse, type PlainResponse } from './response.js';

const HEALTHY: PlainResponse = { status: 200, headers: { 'Cache-Control': 'no-store' }, body: 'OK' };
const FAILED: PlainResponse = { status: 500, headers: {}, body: 'Internal Server Error' };
export const CLOSING: PlainResponse = { status: 503, headers: {}, body: 'The server is shutting down' };
const FALSE_DATA_WARNING =
  'onUpgrade returned false, which accepts the connection with false as its data. To refuse, check access in guard';

type Attempt = UpgradeAttempt & { readonly response: PendingResponse };

/** Takes one socket or HTTP/2 stream from its first byte to a connection, or to an HTTP response and its close. */
export class Handshake implements TransportListener {
  readonly #context: ServerContext;
  readonly #pending: PendingSocket;
  /** The raw socket until TLS is up, and then the transport. */
  #socket: { destroy(): void };
  #transport: Transport | null = null;
  /** The same, under HTTP/2. */
  #stream: Http2Transport | null = null;
  #certificate: PeerCertificate | undefined;
  /** Whose forwarding headers are believed. */
  #proxies: ServerContext['proxies'];
  /** `idle` follows a health check that asked for keep-alive. */
  #state: 'idle' | 'reading' | 'deciding' | 'answered' | 'over' = 'reading';
  #reader: HeadReader | null = null;
  readonly #startedAt = Date.now();
  #isReused = false;
  #head: RequestHead | null = null;
  /** Only from our own listeners. */
  #headText: string | null = null;
  #request: IncomingRequest | undefined;
  #attempt: Attempt | null = null;

  constructor(context: ServerContext, socket: { destroy(): void }, peerAddress: string | undefined) {
    this.#context = context;
    this.#socket = socket;
    this.#proxies = context.proxies;
    this.#pending = new PendingSocket(context, peerAddress, () => this.#onDeadline());
    context.handshakes.add(this);
    if (this.#pending.mustCloseNow) this.#refuseTooMany();
  }

  get peerAddress(): string | undefined {
    return this.#pending.peerAddress;
  }

  /** Takes what a PROXY protocol header says, before `start`. Returns false if the handshake has ended. */
  setClient(address: string | undefined): boolean {
    if (this.#state !== 'reading') return false;
    // Without an address the proxy stays the peer, but it passes on the headers of its client unchecked.
    if (address === undefined) this.#proxies = null;
    else this.#pending.setPeer(address);
    if (this.#pending.mustCloseNow) this.#refuseTooMany();
    return this.#state === 'reading';
  }

  /** `head` and `raw` are given when an HTTP server has read the request already. */
  start(
    transport: Transport,
    certificate: PeerCertificate | undefined,
    head?: RequestHead,
    raw?: IncomingMessage,
  ): void {
    if (this.#state !== 'reading') {
      transport.destroy();
      return;
    }
    this.#socket = this.#transport = transport;
    if (transport instanceof Http2Transport) this.#stream = transport;
    this.#certificate = certificate;
    transport.listener = this;
    if (head === undefined) this.#expectHead();
    else this.#decide(head, false, raw);
  }

  refuse(cause: RefusalCause, given: PlainResponse): void {
    if (this.#state === 'idle') this.destroy();
    if (this.#state === 'answered' || this.#state === 'over') return;
    const stream = this.#stream;
    // Any 2xx to a CONNECT would open the WebSocket.
    const response = stream && given.status < 300 ? { ...given, status: 403 } : given;
    const bytes = stream ? refuseStream(stream, response) : formatPlainResponse(response, this.#head?.method);
    this.#context.recordRefusal({
      cause,
      status: this.#transport === null ? undefined : response.status,
      message: response.body,
      remoteAddress: this.#request?.remoteAddress ?? this.#pending.peerAddress,
      request: this.#request,
    });
    this.#answer(bytes);
  }

  #onDeadline(): void {
    const body = `The handshake did not finish within handshakeTimeoutMs (${this.#context.handshakeTimeoutMs})`;
    if (this.#state === 'answered') this.destroy();
    else if (this.#pending.isRefusing) this.#refuseTooMany();
    else this.refuse('timeout', { status: this.#state === 'reading' ? 408 : 503, headers: {}, body });
  }

  destroy(): void {
    this.#socket.destroy();
    this.onClose();
  }

  onData(block: Block, start: number, end: number): number {
    const reader = this.#reader;
    if (reader === null) return end;
    if (this.#state === 'idle') this.#state = 'reading';
    let stop: number;
    let head: RequestHead;
    try {
      stop = reader.push(block.bytes, start, end);
      if (reader.text === null) return end;
      head = parseRequestHead(reader.text);
    } catch (error) {
      this.#fail('malformed', error);
      return end;
    }
    this.#reader = null;
    this.#headText = reader.text;
    this.#decide(head, stop === end);
    return this.#state === 'answered' ? end : stop;
  }

  onPeerEnd(): void {
    // Frames that came before the FIN are still owed to the handlers.
    if (
      this.#state === 'idle' ||
      this.#state === 'reading' ||
      (this.#state === 'deciding' && !this.#transport?.hasBacklog)
    )
      this.destroy();
  }

  onInputEnd(): void {}

  onWritten(): void {
    if (this.#state === 'idle') this.#transport?.resume();
  }

  /** Also when the socket passes to a connection. */
  onClose(): void {
    if (this.#state === 'over') return;
    this.#setState('over');
    this.#pending.release();
    this.#context.handshakes.delete(this);
    this.#context.onProgress?.();
  }

  #expectHead(): void {
    this.#reader = new HeadReader(this.#context.options.maxHeaderBytes ?? DEFAULT_MAX_HEADER_BYTES);
  }

  /** `mayKeepAlive` says that the socket is ours, and that nothing has followed the head. */
  #decide(head: RequestHead, mayKeepAlive: boolean, raw?: IncomingMessage): void {
    this.#state = 'deciding';
    this.#head = head;
    const { peerAddress } = this.#pending;
    const address = this.#proxies?.clientAddress(peerAddress, head.headers) ?? peerAddress;
    const request = new IncomingRequest(toOriginForm(head.target), head.headers, address);
    request.certificate = this.#certificate;
    if (raw !== undefined) Object.defineProperty(request, 'raw', { value: raw });
    this.#request = request;

    const isUpgrade = this.#stream !== null || asksForWebSocket(head);
    const { healthPath } = this.#context.options;
    if (!isUpgrade && request.path === healthPath && /^(?:GET|HEAD)$/.test(head.method)) {
      this.#answerHealthCheck(head, mayKeepAlive);
      return;
    }
    if (this.#isReused) this.#pending.setDeadline(this.#context.handshakeTimeoutMs);
    try {
      let key = '';
      if (this.#stream === null) key = checkUpgradeRequest(head);
      else checkConnectRequest(head);
      // RFC 9113, 8.3.1: `:path` has no absolute form, whose host would override `:authority`.
      checkResourceName(this.#stream === null ? request.url : head.target);
      this.#route(request, head, key);
    } catch (error) {
      this.#fail(this.#attempt?.stage ?? (isUpgrade ? 'malformed' : 'notWebSocket'), error);
    }
  }

  /** The socket's one deadline runs on, so it is kept alive only while half of that time is left. */
  #answerHealthCheck({ method, headers }: RequestHead, mayKeepAlive: boolean): void {
    const idleMs = this.#context.handshakeTimeoutMs / 2;
    const isWanted = listsToken(headers.connection, 'keep-alive') && !listsToken(headers.connection, 'close');
    const hasTime = idleMs >= 1000 && Date.now() - this.#startedAt < idleMs;
    if (!mayKeepAlive || !isWanted || !hasTime || hasBody(headers) || this.#pending.isCountedByIp) {
      this.#answer(formatPlainResponse(HEALTHY, method));
      return;
    }
    this.#state = 'idle';
    this.#isReused = true;
    this.#head = null;
    this.#request = undefined;
    this.#expectHead();
    const transport = this.#transport as Transport;
    if (!transport.write(formatPlainResponse(HEALTHY, method, idleMs))) transport.pause();
  }

  /** Finds the route and applies the server's limits, before any check that calls the application. */
  #route(request: IncomingRequest, head: RequestHead, key: string): void {
    const context = this.#context;
    const { headers } = head;
    const offered = parseOfferedProtocols(headers['sec-websocket-protocol']);
    const match = context.findRoute(request.path);
    if (context.isClosing) {
      this.refuse('closing', CLOSING);
    } else if (!this.#pending.acquireIp(request.remoteAddress)) {
      this.#refuseTooMany();
    } else if (match === null) {
      const body = `No route takes the path ${quote(redactUrl(request.url))}, and the server has no handler of its own`;
      this.refuse('notFound', { status: 404, headers: {}, body });
    } else if (!this.#pending.reserve()) {
      const body = `The server has reached maxConnections (${context.maxConnections})${drainingNote(context)}`;
      this.refuse('maxConnections', { status: 503, headers: {}, body });
    } else {
      const { target: route, params } = match;
      const host = this.#proxies?.forwardedHost(this.#pending.peerAddress, headers) || hostOf(head);
      const response = new PendingResponse(offered, route.protocols);
      request.params = params;
      this.#attempt = { route, request, response, host, stage: 'onUpgrade', isCancelled: false };
      this.#admit(this.#attempt, key);
    }
  }

  #admit(attempt: Attempt, key: string): void {
    const data = admit(attempt);
    if (!isThenable(data)) {
      this.#open(attempt, key, data);
      return;
    }
    if (this.#state === 'deciding') this.#transport?.pause();
    Promise.resolve(data).then(
      (value) => this.#open(attempt, key, value),
      (error: unknown) => this.#fail(attempt.stage, error),
    );
  }

  #open({ route, request, response }: Attempt, key: string, data: unknown): void {
    if (this.#state !== 'deciding') return;
    if (data === false) this.#context.warn('FINWIRE_ON_UPGRADE_FALSE', FALSE_DATA_WARNING);
    const { compression } = route.settings;
    const { headers } = this.#head as RequestHead;
    const offer = headers['sec-websocket-extensions'];
    const mayCompress = compression && offer && !corruptsDeflate(headers['user-agent'] ?? '');
    const accepted = mayCompress ? acceptDeflateOffer(offer, compression) : null;
    const { protocol } = response;
    const extensions = accepted?.header ?? '';
    const transport = this.#transport as Transport;
    const opening = { transport, request, protocol, extensions, deflate: accepted?.agreement ?? null, data };

    if (this.#headText !== null) IncomingRequest.keepAsText(request, this.#headText);
    const ipKey = this.#pending.takeIpKey();
    this.onClose();
    // The server's sets keep their old entries until a full collection, which would promote all of this.
    this.#head = this.#attempt = null;
    this.#request = undefined;
    const connection = new ServerEndpoint(this.#context, route, opening, ipKey);
    if (this.#stream === null) {
      connection.open(formatUpgradeResponse(key, protocol, extensions, response.seal()));
    } else {
      acceptStream(this.#stream, negotiatedLines(protocol, extensions) + response.seal());
      connection.open(null);
    }
  }

  /** Anything but a well-formed HttpError or Response is the application's fault, of which the peer learns nothing. */
  #fail(cause: RefusalCause, error: unknown): void {
    try {
      const response = toHttpError(error);
      if (response === null) throw error;
      this.refuse(cause, response);
    } catch (failure) {
      reportError((this.#attempt?.route ?? this.#context.defaultRoute).settings, failure, undefined);
      this.refuse('handlerError', FAILED);
    }
  }

  #refuseTooMany(): void {
    const body = `This address has reached maxConnectionsPerIp (${this.#context.options.maxConnectionsPerIp})${drainingNote(this.#context)}`;
    this.refuse('maxConnectionsPerIp', { status: 429, headers: {}, body });
  }

  /** Reads on until the peer's FIN, as closing a socket with unread bytes sends a reset that hides the answer. */
  #answer(response: Buffer): void {
    const transport = this.#transport;
    this.#setState('answered');
    transport?.write(response);
    transport?.end();
    transport?.resume();
    if (transport !== null) this.#pending.linger();
    if (transport === null || this.#pending.mustCloseNow) this.destroy();
  }

  #setState(state: 'answered' | 'over'): void {
    this.#state = state;
    this.#reader = null;
    if (this.#attempt !== null) this.#attempt.isCancelled = true;
  }
}

/** Or a limit would seem to be reached with no connection in sight. */
function drainingNote({ draining: { size } }: ServerContext): string {
  if (size === 0) return '';
  return `. Peers that hung up with unread input count until rateLimit or bandwidth lets it be read, and the server has ${size}`;
}
