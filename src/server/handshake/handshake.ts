import type { IncomingMessage } from 'node:http';
import type { PeerCertificate } from 'node:tls';
import { quote } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import { reportError } from '../../connection/monitoring.js';
import { redactUrl } from '../../connection/request.js';
import type { Block } from '../../io/blocks.js';
import type { Transport, TransportListener } from '../../io/transport.js';
import { acceptDeflateOffer, corruptsDeflate } from '../../protocol/deflate-negotiation.js';
import {
  asksForWebSocket,
  checkUpgradeRequest,
  formatUpgradeResponse,
  parseOfferedProtocols,
} from '../../protocol/handshake.js';
import { HeadReader, parseRequestHead, type RequestHead } from '../../protocol/http-head.js';
import { type Applicant, admit } from '../admission/checks.js';
import { warnOfFalseData } from '../admission/warnings.js';
import type { RefusalCause } from '../api.js';
import type { Hub } from '../context.js';
import { checkResourceName, hostOf, IncomingRequest, toOriginForm } from '../request.js';
import { ServerEndpoint } from '../server-endpoint.js';
import { Guest } from './pending-socket.js';
import { formatPlainResponse, PendingResponse, type PlainResponse, toHttpError } from './response.js';

const HEALTHY: PlainResponse = { status: 200, headers: { 'Cache-Control': 'no-store' }, body: 'OK' };
const FAILED: PlainResponse = { status: 500, headers: {}, body: 'Internal Server Error' };

/** Takes one socket from its first byte to a connection, or to an HTTP response and its close. */
export class Handshake implements TransportListener {
  readonly #hub: Hub;
  readonly #guest: Guest;
  /** The raw socket until TLS is up, and then the transport. */
  #socket: { destroy(): void };
  #transport: Transport | null = null;
  #certificate: PeerCertificate | undefined;
  #state: 'reading' | 'deciding' | 'answered' | 'over' = 'reading';
  #reader: HeadReader | null = null;
  #method = 'GET';
  #request: IncomingRequest | undefined;
  #applicant: Applicant | null = null;

  constructor(hub: Hub, socket: { destroy(): void }, peerAddress: string | undefined) {
    this.#hub = hub;
    this.#socket = socket;
    this.#guest = new Guest(hub, this, peerAddress);
    if (this.#guest.isOneTooMany) this.#refuseTooMany();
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
    this.#certificate = certificate;
    transport.listener = this;
    if (head === undefined) this.#reader = new HeadReader(this.#hub.maxHeaderBytes);
    else this.#decide(head, raw);
  }

  refuse(cause: RefusalCause, response: PlainResponse): void {
    if (this.#state === 'answered' || this.#state === 'over') return;
    const bytes = formatPlainResponse(response, this.#method);
    this.#hub.recordRefusal({
      cause,
      status: this.#transport === null ? undefined : response.status,
      message: response.body,
      remoteAddress: this.#request?.remoteAddress ?? this.#guest.peerAddress,
      request: this.#request,
    });
    this.#answer(bytes);
  }

  onDeadline(): void {
    const body = `The handshake did not finish within handshakeTimeoutMs (${this.#hub.handshakeTimeoutMs})`;
    if (this.#state === 'answered') this.destroy();
    else if (this.#guest.isUnwelcome) this.#refuseTooMany();
    else this.refuse('timeout', { status: this.#state === 'reading' ? 408 : 503, headers: {}, body });
  }

  destroy(): void {
    this.#socket.destroy();
    this.onClose();
  }

  onData(block: Block, start: number, end: number): number {
    const reader = this.#reader;
    if (reader === null) return end;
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
    this.#decide(head);
    return this.#state === 'answered' ? end : stop;
  }

  onPeerEnd(): void {
    // Frames that came before the FIN are still owed to the handlers.
    if (this.#state === 'reading' || (this.#state === 'deciding' && !this.#transport?.hasBacklog))
      this.destroy();
  }

  onInputEnd(): void {}

  onWritten(): void {}

  onClose(): void {
    if (this.#state === 'over') return;
    this.#leave('over');
    this.#guest.leave();
  }

  #decide(head: RequestHead, raw?: IncomingMessage): void {
    this.#state = 'deciding';
    this.#method = head.method;
    const address = this.#hub.proxies?.clientAddress(this.#guest.peerAddress, head.headers);
    const request = new IncomingRequest(
      toOriginForm(head.target),
      head.headers,
      address ?? this.#guest.peerAddress,
    );
    request.certificate = this.#certificate;
    if (raw !== undefined) Object.defineProperty(request, 'raw', { value: raw });
    this.#request = request;

    const isUpgrade = asksForWebSocket(head);
    if (!isUpgrade && request.path === this.#hub.healthPath && /^(?:GET|HEAD)$/.test(head.method)) {
      this.#answer(formatPlainResponse(HEALTHY, head.method));
      return;
    }
    try {
      const key = checkUpgradeRequest(head);
      checkResourceName(request.url);
      const applicant = this.#screen(request, hostOf(head));
      if (applicant !== null) this.#admit(applicant, key);
    } catch (error) {
      this.#fail(this.#applicant?.stage ?? (isUpgrade ? 'malformed' : 'notWebSocket'), error);
    }
  }

  /** The checks that need no word from the application. Returns null after a refusal. */
  #screen(request: IncomingRequest, requestedHost: string): Applicant | null {
    const hub = this.#hub;
    const { headers, path } = request;
    const offered = parseOfferedProtocols(headers['sec-websocket-protocol']);
    const match = hub.findRoute(path);
    if (hub.isClosing) {
      this.refuse('closing', CLOSING);
    } else if (!this.#guest.takeIpSlot(request.remoteAddress)) {
      this.#refuseTooMany();
    } else if (match === null) {
      const body = `No route takes the path ${quote(redactUrl(request.url))}, and the server has no handler of its own`;
      this.refuse('notFound', { status: 404, headers: {}, body });
    } else if (!this.#guest.takeSeat()) {
      const body = `The server has reached maxConnections (${hub.maxConnections})${drainingNote(hub)}`;
      this.refuse('maxConnections', { status: 503, headers: {}, body });
    } else {
      const { target: route, params } = match;
      const host = hub.proxies?.forwardedHost(this.#guest.peerAddress, headers) || requestedHost;
      const response = new PendingResponse(offered, route.protocols);
      request.params = params;
      this.#applicant = { route, request, response, host, stage: 'onUpgrade', isGone: false };
    }
    return this.#applicant;
  }

  #admit(applicant: Applicant, key: string): void {
    const data = admit(applicant);
    if (!isThenable(data)) {
      this.#open(applicant, key, data);
      return;
    }
    if (this.#state === 'deciding') this.#transport?.pause();
    Promise.resolve(data).then(
      (value) => this.#open(applicant, key, value),
      (error: unknown) => this.#fail(applicant.stage, error),
    );
  }

  #open({ route, request, response }: Applicant, key: string, data: unknown): void {
    if (this.#state !== 'deciding') return;
    if (data === false) warnOfFalseData(this.#hub);
    const { compression } = route.settings;
    const offer = request.headers['sec-websocket-extensions'];
    const mayCompress = compression && offer && !corruptsDeflate(request.headers['user-agent'] ?? '');
    const accepted = mayCompress ? acceptDeflateOffer(offer, compression) : null;
    const { protocol } = response;
    const extensions = accepted?.header ?? '';
    const transport = this.#transport as Transport;
    const opening = { transport, request, protocol, extensions, deflate: accepted?.agreement ?? null, data };

    this.#leave('over');
    const connection = new ServerEndpoint(this.#hub, route, opening, this.#guest.handOverIpSlot());
    this.#guest.leave();
    connection.open(formatUpgradeResponse(key, protocol, extensions, response.seal()));
  }

  /** Anything but a well-formed HttpError or Response is the application's fault, of which the peer learns nothing. */
  #fail(cause: RefusalCause, error: unknown): void {
    try {
      const response = toHttpError(error);
      if (response === null) throw error;
      this.refuse(cause, response);
    } catch (failure) {
      reportError((this.#applicant?.route ?? this.#hub.defaultRoute).settings, failure, undefined);
      this.refuse('handlerError', FAILED);
    }
  }

  #refuseTooMany(): void {
    const body = `This address has reached maxConnectionsPerIp (${this.#hub.ipSlots?.limit})${drainingNote(this.#hub)}`;
    this.refuse('maxConnectionsPerIp', { status: 429, headers: {}, body });
  }

  /** Reads on until the peer's FIN, as closing a socket with unread bytes sends a reset that hides the answer. */
  #answer(response: Buffer): void {
    const transport = this.#transport;
    this.#leave('answered');
    transport?.write(response);
    transport?.end();
    transport?.resume();
    if (transport === null || !this.#guest.linger()) this.destroy();
  }

  #leave(state: 'answered' | 'over'): void {
    this.#state = state;
    this.#reader = null;
    if (this.#applicant !== null) this.#applicant.isGone = true;
  }
}

/** Or a limit would seem to be reached with no connection in sight. */
function drainingNote({ draining: { size } }: Hub): string {
  if (size === 0) return '';
  return `. Peers that hung up with unread input count until rateLimit or bandwidth lets it be read, and the server has ${size}`;
}

export const CLOSING: PlainResponse = { status: 503, headers: {}, body: 'The server is shutting down' };
