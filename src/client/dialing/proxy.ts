// Chooses an HTTP or HTTPS proxy for a target, and opens a tunnel through it by CONNECT (RFC 9110, 9.3.6).

import { BlockList, isIP } from 'node:net';
import { invalidOption } from '../../common/options.js';
import type { SocketTransport } from '../../io/socket-transport.js';
import type { DialOptions } from '../api.js';
import type { Attempt } from './attempt.js';
import { Authenticator } from './authenticator.js';
import type { Destination } from './destination.js';
import { dial } from './dial.js';
import { Exchange } from './exchange.js';
import { ExtraHeaders } from './request-headers.js';
import { credentialsIn, isUrl, parseUrl, quoteUrl, type Target, targetOf } from './target.js';

export function chooseProxy(option: DialOptions['proxy'], target: Target): Destination | null {
  if (option === undefined) return null;
  const { url, auth, headers, tls } = typeof option === 'string' || isUrl(option) ? { url: option } : option;
  const text = url === 'env' ? proxyFromEnvironment(target) : String(url);
  if (text === undefined) return null;
  if (target.zone) {
    throw invalidOption(
      `A proxy cannot reach ${target.authority}, as the zone is an interface of this machine`,
    );
  }

  // As with curl, a bare host and port mean HTTP.
  const full = text.includes('://') ? text : `http://${text}`;
  const { url: parsed, zone = '' } = (/^https?:/i.test(full) && parseUrl(full)) || {};
  // A path shows that a password with a slash was taken for the host.
  if (parsed === undefined || parsed.pathname + parsed.search + parsed.hash !== '/') {
    const source = url === 'env' ? variableFor(target).toUpperCase() : 'proxy';
    throw invalidOption(`${source} must be an http: or https: URL without a path, not ${quoteUrl(text)}`);
  }
  const credentials = auth ?? credentialsIn(parsed);
  const extra = new ExtraHeaders({ headers });
  if (credentials !== undefined && extra.has('Proxy-Authorization')) {
    throw invalidOption('Set a Proxy-Authorization header or give the proxy credentials, not both');
  }
  return { target: targetOf(parsed, zone) as Target, credentials, headers: extra, tls };
}

export async function openTunnel(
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

function proxyFromEnvironment(target: Target): string | undefined {
  const exceptions =
    variable('no_proxy')
      ?.toLowerCase()
      .split(/[\s,]+/) ?? [];
  if (exceptions.some((exception) => covers(exception, target))) return undefined;
  // Under CGI, HTTP_PROXY is the Proxy header of whoever sent the request.
  const isForgeable = !target.isSecure && process.env.REQUEST_METHOD !== undefined;
  if (isForgeable && (process.platform === 'win32' || !process.env.http_proxy)) return undefined;
  return variable(variableFor(target));
}

function variableFor({ isSecure }: Target): string {
  return isSecure ? 'https_proxy' : 'http_proxy';
}

function variable(name: string): string | undefined {
  return (process.env[name] || process.env[name.toUpperCase()])?.trim() || undefined;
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
