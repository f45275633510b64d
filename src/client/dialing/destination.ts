// Where a request goes and what it carries: for the URL that the application gave, and after each redirect.
import { invalidOption } from '../../common/options.js';
import type { ResponseHead } from '../../protocol/http-head.js';
import type { ClientTlsOptions, Credentials, DialOptions } from '../api.js';
import { ExtraHeaders } from './request-headers.js';
import { parseServerUrl, parseUrl, type Target, targetOf } from './target.js';

/** The TLS options that name one server, or that identify the client. */
const PER_SERVER_TLS = [
  'key',
  'cert',
  'pfx',
  'passphrase',
  'servername',
  'session',
  'pskCallback',
  'clientCertEngine',
  'privateKeyEngine',
  'privateKeyIdentifier',
];

/** A server or a proxy. */
export interface Destination {
  readonly target: Target;
  readonly headers: ExtraHeaders;
  readonly credentials: Credentials | undefined;
  readonly tls: ClientTlsOptions | undefined;
}

export interface ProxyDestination extends Destination {
  /** With 'socks5' the client resolves the server's name, and otherwise the proxy does. */
  readonly kind: 'http' | 'socks5' | 'socks5h';
}

export function firstDestination(url: string | URL, options: DialOptions): Destination {
  const { target, credentials: inUrl } = parseServerUrl(url);
  const headers = new ExtraHeaders(options);
  const credentials = options.auth ?? inUrl;
  if (credentials !== undefined && headers.has('Authorization')) {
    throw invalidOption('Set an Authorization header or give credentials, not both');
  }
  if (options.socketPath !== undefined && options.proxy !== undefined) {
    throw invalidOption('Set socketPath or proxy, not both');
  }
  if (options.proxy !== undefined && headers.has('Proxy-Authorization')) {
    throw invalidOption('In headers, Proxy-Authorization would go to the server. Put it in proxy.headers');
  }
  return { target, headers, credentials, tls: options.tls };
}

export function isRedirect({ status }: ResponseHead): boolean {
  return [301, 302, 303, 307, 308].includes(status);
}

/** Returns the next destination, or says why the redirect is not followed. */
export function followRedirect(
  from: Destination,
  { headers }: ResponseHead,
  options: DialOptions,
): Destination | string {
  const target = targetOfLocation(headers.location, from.target);
  if (target === null) return 'Its Location is not a ws:, wss:, http: or https: URL';
  if (from.target.isSecure && !target.isSecure) return 'A redirect may not step down from TLS';
  if (target.isSecure === from.target.isSecure && target.authority === from.target.authority) {
    return { ...from, target };
  }
  if (options.socketPath !== undefined) return 'A redirect may not lead away from socketPath';

  // Credentials are for the first server alone. They stay dropped even if a later redirect leads back to it.
  if (from.tls?.secureContext !== undefined)
    return 'tls.secureContext may hold a certificate, which is not for other servers';
  const tls = Object.fromEntries(
    Object.entries(from.tls ?? {}).filter(([name]) => !PER_SERVER_TLS.includes(name)),
  );
  return { target, headers: new ExtraHeaders({ origin: options.origin }), credentials: undefined, tls };
}

function targetOfLocation(header: string | undefined, base: Target): Target | null {
  // Repeated headers are joined in this way, and no URL has a space.
  const [location, ...others] = new Set(header?.split(', '));
  if (!location || others.length > 0) return null;
  // Raw UTF-8 was read as Latin-1, which the URL parser would encode a second time.
  const text = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = parseUrl(text, base.url)?.url;
  // A server cannot know our interfaces, so its own address keeps our zone, and no other gets one.
  return url ? targetOf(url, url.hostname === `[${base.hostname}]` ? base.zone : '') : null;
}
