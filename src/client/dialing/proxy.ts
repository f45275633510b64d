// Chooses a proxy for a target, and reaches the target through it.

import { BlockList, isIP } from 'node:net';
import { invalidOption } from '../../common/options.js';
import type { SocketTransport } from '../../io/socket-transport.js';
import { MAX_FIELD_BYTES } from '../../protocol/socks5.js';
import type { Credentials, DialOptions } from '../api.js';
import type { Attempt } from './attempt.js';
import { Authenticator } from './authenticator.js';
import type { Destination, ProxyDestination } from './destination.js';
import { dial, startTls } from './dial.js';
import { Exchange } from './exchange.js';
import { ExtraHeaders } from './request-headers.js';
import { openSocksTunnel } from './socks.js';
import { credentialsIn, isUrl, parseUrl, quoteUrl, type Target, targetOf } from './target.js';

const SOCKS_PORT = 1080;

export function chooseProxy(option: DialOptions['proxy'], target: Target): ProxyDestination | null {
  if (option === undefined) return null;
  const { url, auth, headers, tls } = typeof option === 'string' || isUrl(option) ? { url: option } : option;
  const source = url === 'env' ? variableFor(target) : 'proxy';
  if (source === undefined) return null;
  const text = url === 'env' ? (variable(source) as string) : String(url);
  if (target.zone) {
    throw invalidOption(
      `A proxy cannot reach ${target.authority}, as the zone is an interface of this machine`,
    );
  }

  const parsed = parseProxyUrl(text);
  if (parsed === null) {
    throw invalidOption(
      `${source} must be a socks5:, socks5h:, http: or https: URL without a path, not ${quoteUrl(text)}`,
    );
  }
  const credentials = auth ?? parsed.credentials;
  const extra = new ExtraHeaders({ headers });
  if (parsed.kind !== 'http') {
    // With 'env' they are for whenever the variable names an HTTP proxy.
    if (url !== 'env' && (headers ?? tls) !== undefined) {
      throw invalidOption('A SOCKS5 proxy takes no proxy.headers or proxy.tls');
    }
    if (credentials !== undefined) checkSocksLogin(credentials);
  } else if (credentials !== undefined && extra.has('Proxy-Authorization')) {
    throw invalidOption('Set a Proxy-Authorization header or give the proxy credentials, not both');
  }
  return { ...parsed, credentials, headers: extra, tls };
}

function parseProxyUrl(text: string): Pick<ProxyDestination, 'kind' | 'target' | 'credentials'> | null {
  // As with curl, a bare host and port mean HTTP.
  const full = text.includes('://') ? text : `http://${text}`;
  const socks = /^socks5h?(?=:)/i.exec(full)?.[0].toLowerCase() as 'socks5' | 'socks5h' | undefined;
  // The URL parser checks and normalizes a host only under a scheme that it knows.
  const known = socks ? `http${full.slice(socks.length)}` : full;
  const { url, zone = '' } = (/^https?:/i.test(known) && parseUrl(known)) || {};
  // A path shows that a password with a slash was taken for the host.
  if (url === undefined || url.pathname + url.search + url.hash !== '/') return null;
  if (socks && !parseUrl(full)?.url.port) url.port ||= String(SOCKS_PORT);
  return { kind: socks ?? 'http', target: targetOf(url, zone) as Target, credentials: credentialsIn(url) };
}

function checkSocksLogin({ username, password, scheme }: Credentials): void {
  if (scheme === 'digest') {
    throw invalidOption("SOCKS5 sends the password itself, which the scheme 'digest' forbids");
  }
  if (Math.max(Buffer.byteLength(username), Buffer.byteLength(password)) > MAX_FIELD_BYTES) {
    throw invalidOption(`SOCKS5 takes a name and a password of up to ${MAX_FIELD_BYTES} bytes each`);
  }
}

/** The server as errors name it. */
export function nameOf(
  { authority }: Target,
  proxy: Destination | null,
  { socketPath }: DialOptions,
): string {
  return proxy === null
    ? (socketPath ?? authority)
    : `${authority} through the proxy ${proxy.target.authority}`;
}

/** Dials the server, or tunnels to it. A direct socket and TLS are still connecting when this resolves. */
export async function openTransport(
  attempt: Attempt,
  server: Destination,
  proxy: ProxyDestination | null,
  options: DialOptions,
): Promise<SocketTransport> {
  const { target } = server;
  const open = proxy?.kind === 'http' ? openHttpTunnel : openSocksTunnel;
  let transport = proxy === null ? dial(server, options) : await open(attempt, proxy, target, options);
  if (proxy !== null && target.isSecure) transport = startTls(server, { socket: transport.detach() });
  attempt.use(transport, nameOf(target, proxy, options));
  return transport;
}

/** By CONNECT (RFC 9110, 9.3.6). */
async function openHttpTunnel(
  attempt: Attempt,
  proxy: Destination,
  { authority }: Target,
  options: DialOptions,
): Promise<SocketTransport> {
  const name = `the proxy ${proxy.target.authority}`;
  const authenticator = proxy.credentials && new Authenticator('proxy', proxy.credentials, authority);
  for (;;) {
    const transport = dial(proxy, options);
    const exchange = new Exchange(attempt, transport, name, 'proxy.tls');
    const headers = proxy.headers.format(authority) + (authenticator?.header ?? '');
    const head = await exchange.send(`CONNECT ${authority} HTTP/1.1\r\n${headers}\r\n`);
    // Any 2xx opens the tunnel, whatever its headers say of a body.
    if (head.status >= 200 && head.status < 300) return transport;
    if (!authenticator?.answer(head)) {
      const advice = head.status === 407 ? 'Check proxy.auth, or the credentials in its URL' : '';
      throw await exchange.refusal(`${name}, when asked for ${authority}`, head, advice, 'ERR_PROXY_REFUSED');
    }
    transport.destroy();
  }
}

/** The name of the variable that holds the proxy for `target`, if it has one. */
function variableFor(target: Target): string | undefined {
  const exceptions =
    variable('NO_PROXY')
      ?.toLowerCase()
      .split(/[\s,]+/) ?? [];
  if (exceptions.some((exception) => covers(exception, target))) return undefined;
  // Under CGI, HTTP_PROXY is the Proxy header of whoever sent the request.
  const isForgeable = !target.isSecure && process.env.REQUEST_METHOD !== undefined;
  const isIgnored = isForgeable && (process.platform === 'win32' || !process.env.http_proxy);
  const specific = isIgnored ? [] : [target.isSecure ? 'HTTPS_PROXY' : 'HTTP_PROXY'];
  return [...specific, 'ALL_PROXY'].find(variable);
}

function variable(name: string): string | undefined {
  return (process.env[name.toLowerCase()] || process.env[name])?.trim() || undefined;
}

/** An entry is `*`, a name with its subdomains, an address or a CIDR range. A name or address may have a port. */
function covers(entry: string, { hostname, port }: Target): boolean {
  if (entry === '*') return true;
  const [, host, entryPort] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ??
    /^([^:]+):(\d+)$/.exec(entry) ?? ['', entry];
  if (entryPort !== undefined && Number(entryPort) !== port) return false;
  if (isIP(hostname) !== 0) return isInRange(hostname, host);
  const domain = host.replace(/^\*?\.|\.$/g, '');
  return domain !== '' && `.${hostname.replace(/\.$/, '')}`.endsWith(`.${domain}`);
}

function isInRange(address: string, range: string): boolean {
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6';
  const maxBits = family === 'ipv4' ? 32 : 128;
  const [, base = '', bits = maxBits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (isIP(base) !== isIP(address) || Number(bits) > maxBits) return false;
  const list = new BlockList();
  list.addSubnet(base, Number(bits), family);
  return list.check(address, family);
}
