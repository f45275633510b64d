import type { CloseInfo } from '../common/errors.js';
import { nextTurn } from '../common/event-loop.js';
import { readOptions } from '../common/options.js';
import { Endpoint, type Opening } from '../connection/endpoint.js';
import { announceConnect, announceDisconnect } from '../connection/monitoring.js';
import { LazyRequest } from '../connection/request.js';
import { resolveSettings, type Settings } from '../connection/settings.js';
import { checkDeflateAnswer, formatDeflateOffer } from '../protocol/deflate-negotiation.js';
import {
  checkChosenProtocol,
  checkUpgradeResponse,
  formatUpgradeRequest,
  type UpgradeOffer,
} from '../protocol/handshake.js';
import type { ResponseHead, ResponseHeaders } from '../protocol/http-head.js';
import { randomToken } from '../protocol/random.js';
import type { ClientConnection, ConnectOptions, DialOptions } from './api.js';
import { Attempt } from './dialing/attempt.js';
import { Authenticator } from './dialing/authenticator.js';
import { type Destination, firstDestination, followRedirect, isRedirect } from './dialing/destination.js';
import { Exchange } from './dialing/exchange.js';
import { requestOverHttp2 } from './dialing/http2/request.js';
import { chooseProxy, openTransport } from './dialing/proxy.js';
import { connectRules } from './options.js';

/** A server's final response for one URL, after any challenges. */
interface Answer {
  readonly exchange: Exchange;
  readonly offer: UpgradeOffer;
  readonly head: ResponseHead;
}

/**
 * Opens a connection to a `ws:` or `wss:` URL. Rejects with a `HandshakeError` if the server answers with anything
 * but an upgrade.
 */
export async function connect<Data = unknown>(
  url: string | URL,
  given: ConnectOptions<Data> = {},
): Promise<ClientConnection<Data>> {
  const options = readOptions(given, connectRules);
  const settings = resolveSettings('client', options);
  const { maxRedirects = 0 } = options;
  const first = firstDestination(url, options);
  let server = first;
  const attempt = new Attempt(options);
  try {
    for (let redirects = 0; ; redirects++) {
      const answer = await requestUpgrade(attempt, server, options, settings);
      const { head, exchange } = answer;
      if (head.status === (options.http2 ? 200 : 101)) {
        const connection = establish<Data>(answer, server, settings, options);
        attempt.succeed();
        connection.open();
        return connection;
      }
      let next: Destination | string = head.status === 401 ? adviceOn401(server, first) : '';
      if (isRedirect(head)) {
        if (redirects < maxRedirects) next = followRedirect(server, head, options);
        else next = `It would pass maxRedirects (${maxRedirects})`;
      }
      if (typeof next === 'string') throw await exchange.refusal(attempt.peerName, head, next);
      exchange.transport.destroy();
      server = next;
    }
  } finally {
    attempt.end();
  }
}

function adviceOn401(server: Destination, first: Destination): string {
  if (hasCredentials(server)) return '';
  return hasCredentials(first)
    ? 'Credentials do not follow a redirect to another server'
    : 'See the auth option';
}

function hasCredentials({ credentials, headers }: Destination): boolean {
  return credentials !== undefined || headers.has('Authorization');
}

/**
 * Answers challenges, each on a new socket or stream. Handshakes with one host do not queue as RFC 6455, 4.1 asks:
 * that rule limits a browser's untrusted scripts, and here one stalled handshake would use up the others' deadlines.
 */
async function requestUpgrade(
  attempt: Attempt,
  server: Destination,
  options: DialOptions,
  { compression }: Settings,
): Promise<Answer> {
  const { target, credentials } = server;
  const authenticator = credentials && new Authenticator('server', credentials, target.resource);
  const extensions = compression === null ? '' : formatDeflateOffer(compression);
  for (;;) {
    const offer = { key: randomToken('base64'), protocols: [options.protocols ?? []].flat(), extensions };
    const headers = server.headers.format(target.host) + (authenticator?.header ?? '');
    const request = formatUpgradeRequest(target.resource, offer, headers);
    const { exchange, head } = await send(attempt, server, options, request);
    if (!authenticator?.answer(head)) return { exchange, offer, head };
    exchange.transport.destroy();
  }
}

async function send(
  attempt: Attempt,
  server: Destination,
  options: DialOptions,
  request: string,
): Promise<Omit<Answer, 'offer'>> {
  const proxy = chooseProxy(options.proxy, server.target);
  if (options.http2) return requestOverHttp2(attempt, server, proxy, options, request);
  const transport = await openTransport(attempt, server, proxy, options);
  const exchange = new Exchange(attempt, transport, attempt.peerName);
  return { exchange, head: await exchange.send(request) };
}

function establish<Data>(
  { exchange: { transport }, offer, head }: Answer,
  { target, headers }: Destination,
  settings: Settings,
  options: Pick<ConnectOptions, 'http2' | 'data'>,
): ClientEndpoint<Data> {
  const protocol = (options.http2 ? checkChosenProtocol : checkUpgradeResponse)(head, offer);
  const deflate = checkDeflateAnswer(head, settings.compression);
  const sent = headers.describe(target.host);
  if (offer.protocols.length > 0) sent['sec-websocket-protocol'] = offer.protocols.join(', ');
  const request = new LazyRequest(target.resource, sent, transport.remoteAddress);
  const extensions = head.headers['sec-websocket-extensions'] ?? '';
  const opening = { transport, request, protocol, extensions, deflate, data: options.data as Data };
  return new ClientEndpoint(settings, opening, target.url, head.headers);
}

export class ClientEndpoint<Data> extends Endpoint<Data> implements ClientConnection<Data> {
  readonly url: string;
  readonly responseHeaders: ResponseHeaders;

  constructor(settings: Settings, opening: Opening<Data>, url: string, responseHeaders: ResponseHeaders) {
    super(settings, opening);
    this.url = url;
    this.responseHeaders = responseHeaders;
  }

  get hasReceived(): boolean {
    return this.settings.traffic.messagesReceived > 0;
  }

  open(): void {
    announceConnect(this, undefined, this.settings.logger);
    this.start(null);
    // Not at once, so that `connect` has resolved before a handler gets a message that came with the 101.
    nextTurn(() => this.resumeReading());
  }

  protected override onSocketClosed(outcome: CloseInfo): void {
    announceDisconnect(this, undefined, this.settings.logger, outcome);
    super.onSocketClosed(outcome);
  }
}
