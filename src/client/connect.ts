import { readOptions } from '../common/options.js';
import { LazyRequest } from '../connection/request.js';
import { resolveSettings, type Settings } from '../connection/settings.js';
import type { Transport } from '../io/transport.js';
import { checkDeflateAnswer, formatDeflateOffer } from '../protocol/deflate-negotiation.js';
import { checkUpgradeResponse, formatUpgradeRequest, type UpgradeOffer } from '../protocol/handshake.js';
import { formatHeader } from '../protocol/header-values.js';
import type { ResponseHead } from '../protocol/http-head.js';
import { randomToken } from '../protocol/random.js';
import type { ClientConnection, ConnectOptions, DialOptions } from './api.js';
import { ClientEndpoint } from './client-endpoint.js';
import { Attempt } from './dialing/attempt.js';
import { Login } from './dialing/authenticator.js';
import { firstHop, followRedirect, type Hop, isRedirect } from './dialing/destination.js';
import { dial, secure } from './dialing/dial.js';
import { Exchange } from './dialing/exchange.js';
import { chooseProxy } from './dialing/proxy.js';
import { openTunnel } from './dialing/tunnel.js';
import { connectRules } from './options.js';

/** A server's last word on one URL. */
interface Answer {
  readonly transport: Transport;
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
  const first = firstHop(url, options);
  let hop = first;
  const attempt = new Attempt(options);
  try {
    for (let redirects = 0; ; redirects++) {
      const answer = await askForUpgrade(attempt, hop, options, settings);
      const { head, exchange, transport } = answer;
      if (head.status === 101) {
        const connection = establish(answer, hop, settings, options.data as Data);
        attempt.succeed();
        connection.open();
        return connection;
      }
      let next: Hop | string = head.status === 401 ? adviceOnLogin(hop, first) : '';
      if (isRedirect(head)) {
        const isAllowed = redirects < maxRedirects;
        next = isAllowed
          ? followRedirect(hop, head, options)
          : `It would pass maxRedirects (${maxRedirects})`;
      }
      if (typeof next === 'string') throw await exchange.refusal(attempt.peerName, head, next);
      transport.destroy();
      hop = next;
    }
  } finally {
    attempt.end();
  }
}

function adviceOnLogin(hop: Hop, first: Hop): string {
  if (hasLogin(hop)) return '';
  return hasLogin(first) ? 'Credentials do not follow a redirect to another server' : 'See the auth option';
}

function hasLogin({ credentials, headers }: Hop): boolean {
  return credentials !== undefined || headers.has('Authorization');
}

/**
 * Answers challenges, each on a new socket. Handshakes with one host do not queue as RFC 6455, 4.1 asks: that rule
 * reins in a browser's untrusted scripts, and here one stalled handshake would use up the others' deadlines.
 */
async function askForUpgrade(
  attempt: Attempt,
  hop: Hop,
  options: DialOptions,
  { compression }: Settings,
): Promise<Answer> {
  const { target, credentials } = hop;
  const login = credentials && new Login(credentials, 'GET', target.resource);
  const extensions = compression === null ? '' : formatDeflateOffer(compression);
  for (;;) {
    const offer = { key: randomToken('base64'), protocols: [options.protocols ?? []].flat(), extensions };
    const authorization = login?.authorization ? formatHeader('Authorization', login.authorization) : '';
    const request = formatUpgradeRequest(
      target.resource,
      offer,
      hop.headers.format(target.host) + authorization,
    );
    const transport = await reach(attempt, hop, options);
    const exchange = new Exchange(attempt, transport);
    const head = await exchange.send(request);
    if (head.status !== 401 || !login?.answer(head.headers['www-authenticate'])) {
      return { transport, exchange, offer, head };
    }
    transport.destroy();
  }
}

async function reach(attempt: Attempt, { target, tls }: Hop, options: DialOptions): Promise<Transport> {
  const proxy = chooseProxy(options.proxy, target);
  let transport = proxy ? await openTunnel(attempt, proxy, target, options) : dial(target, tls, options);
  if (proxy && target.isSecure) transport = secure(target, tls, { socket: transport.detach() });
  const way = proxy ? ` through the proxy ${proxy.target.authority}` : '';
  attempt.use(transport, (options.socketPath ?? target.authority) + way);
  return transport;
}

function establish<Data>(
  { transport, offer, head }: Answer,
  { target, headers }: Hop,
  settings: Settings,
  data: Data,
): ClientEndpoint<Data> {
  const protocol = checkUpgradeResponse(head, offer);
  const deflate = checkDeflateAnswer(head, settings.compression);
  const sent = headers.describe(target.host);
  if (offer.protocols.length > 0) sent['sec-websocket-protocol'] = offer.protocols.join(', ');
  const request = new LazyRequest(target.resource, sent, transport.remoteAddress);
  const extensions = head.headers['sec-websocket-extensions'] ?? '';
  const opening = { transport, request, protocol, extensions, deflate, data };
  return new ClientEndpoint(settings, opening, target.url, head.headers);
}
