// Where a client connects, and which of its credentials go along after a redirect.
import type { OutgoingHttpHeaders } from 'node:http';

const SCHEMES: Readonly<Record<string, string | undefined>> = {
  'ws:': 'ws:',
  'http:': 'ws:',
  'wss:': 'wss:',
  'https:': 'wss:',
  'ws+unix:': 'ws+unix:',
};

export interface Target {
  readonly url: URL;
  readonly isSecure: boolean;
  readonly socketPath: string | undefined;
  readonly path: string;
  /** The URL's `user:password`, as it is written. */
  readonly auth: string | undefined;
}

export interface Credentials {
  readonly auth: string | null | undefined;
  readonly headers: OutgoingHttpHeaders;
}

/** Throws a SyntaxError. */
export function parseTarget(address: string | URL, base?: URL): Target {
  if (!URL.canParse(address as string, base?.href)) throw new SyntaxError(`Invalid URL: ${address}`);
  const url = new URL(address, base);
  const scheme = SCHEMES[url.protocol];
  if (scheme === undefined) {
    throw new SyntaxError(
      `The URL's protocol must be one of "ws:", "wss:", "http:", "https:", or "ws+unix:"`,
    );
  }
  const isUnix = scheme === 'ws+unix:';
  if (isUnix && url.pathname === '') throw new SyntaxError("The URL's pathname is empty");
  if (url.hash !== '') throw new SyntaxError('The URL contains a fragment identifier');
  url.protocol = scheme;

  const resource = url.pathname + url.search;
  const [socketPath, ...rest] = isUnix ? resource.split(':') : [undefined, resource];
  const auth = url.username || url.password ? `${url.username}:${url.password}` : undefined;
  return { url, isSecure: scheme === 'wss:', socketPath, path: rest.join(':') || '/', auth };
}

/** Credentials go to no other host, and not from TLS to plain text. */
export function credentialsFor(target: Target, first: Target, { auth, headers }: Credentials): Credentials {
  const isSameHost =
    target.socketPath === first.socketPath &&
    (target.socketPath !== undefined || target.url.host === first.url.host);
  if (isSameHost && (target.isSecure || !first.isSecure)) return { auth, headers };
  const dropped = isSameHost ? /^(?:authorization|cookie)$/i : /^(?:authorization|cookie|host)$/i;
  return {
    auth: undefined,
    headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !dropped.test(name))),
  };
}
