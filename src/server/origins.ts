// Browsers send cookies with a WebSocket handshake from any page, so the server must check whose page it is.
import { invalidOption } from '../common/options.js';
import { quote } from '../protocol/errors.js';
import type { RouteOptions, ServerRequest } from './api.js';

/** `host` is the name under which the client reached us, with or without a port. */
export type OriginCheck = (
  origin: string,
  host: string,
  request: ServerRequest,
) => boolean | Promise<boolean>;

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/(\[[\da-f:.]+\]|[^\s/:@,?#*[\]]+)(?::\d+)?$/i;
const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '[::1]'];

export function originCheckFor(option: RouteOptions['origins']): OriginCheck {
  if (option === undefined) return isSameHost;
  if (option === '*') return () => true;
  if (typeof option === 'function') return (origin, _host, request) => option(origin, request);
  const allowed = new Set(option.map(normalizeOrigin));
  return (origin) => allowed.has(origin.toLowerCase());
}

function isSameHost(origin: string, host: string): boolean {
  const pageName = ORIGIN.exec(origin)?.[1].toLowerCase();
  if (pageName === undefined) return false;
  const ourName = host.replace(/:\d*$/, '').toLowerCase();
  return pageName === ourName || (LOOPBACK_NAMES.includes(pageName) && LOOPBACK_NAMES.includes(ourName));
}

/** Spells an entry of the list as a browser would send it. */
function normalizeOrigin(entry: string): string {
  if (entry === 'null' || entry === 'file://') return entry;
  const origin = entry.replace(/\/$/, '');
  if (!ORIGIN.test(origin) || !URL.canParse(origin)) {
    const advice = 'Write it like https://example.com, without a path, and use a function for patterns';
    throw invalidOption(`origins has ${quote(entry)}, which is not an origin. ${advice}`);
  }
  // URL knows no origin for schemes such as chrome-extension.
  const canonical = new URL(origin).origin;
  return canonical === 'null' ? origin.toLowerCase() : canonical;
}
