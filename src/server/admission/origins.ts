// Browsers send cookies with a WebSocket handshake from any page, so the server must check whose page it is.

import { quote } from '../../common/errors.js';
import { invalidOption } from '../../common/options.js';
import { redactUrl } from '../../connection/request.js';
import type { RouteOptions, ServerRequest } from '../api.js';

/** `host` is the name under which the client reached us, with or without a port. May return a promise. */
export type OriginCheck = (origin: string, host: string, request: ServerRequest) => unknown;

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/(\[[\da-f:.]+\]|[^\s/:@,?#*[\]]+)(?::\d+)?$/i;
/** Programs also leave out the scheme, or send the whole URL that they dial. */
const LOOSE_ORIGIN = /^(?:[a-z][a-z\d+.-]*:\/\/)?(\[[\da-f:.]+\]|[^\s/:@,?#*[\]]+)(:\d+)?(?:[/?]\S*)?$/i;
const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '[::1]'];

export function originCheckFor(option: RouteOptions['origins']): OriginCheck {
  if (option === undefined) return isSameHost;
  if (option === '*') return () => true;
  if (typeof option === 'function') return (origin, _host, request) => option(origin, request);
  const allowed = new Set(option.flatMap(spellingsOf));
  return (origin) => allowed.has(origin.toLowerCase());
}

export function explainRefusal(check: OriginCheck, origin: string, host: string): string {
  const subject = `The origin ${quote(redactUrl(origin))}`;
  if (check !== isSameHost) return `${subject} is not allowed by the origins option`;
  return (
    `${subject} is not on the host ${quote(redactUrl(host))} that the request names. List it in the origins option, ` +
    'or, if a proxy rewrites Host, have it pass on the original: as Host, or as X-Forwarded-Host under trustProxy'
  );
}

function isSameHost(origin: string, host: string): boolean {
  // No browser sends an empty one, and a program might as well have sent none.
  if (origin === '') return true;
  const pageName = LOOSE_ORIGIN.exec(origin)?.[1].toLowerCase();
  if (pageName === undefined || origin === 'null') return false;
  const ourName = host.replace(/:\d*$/, '').toLowerCase();
  return pageName === ourName || (LOOPBACK_NAMES.includes(pageName) && LOOPBACK_NAMES.includes(ourName));
}

/** An entry of the list as it stands, which is how a program sends it, and as a browser would send it. */
function spellingsOf(entry: string): string[] {
  const literal = entry.toLowerCase();
  const origin = literal.replace(/\/$/, '');
  if (ORIGIN.test(origin) && URL.canParse(origin)) {
    // URL knows no origin for schemes such as chrome-extension.
    const canonical = new URL(origin).origin;
    return [literal, canonical === 'null' ? origin : canonical];
  }
  // A bare name, or the address of a page, is more likely a slip that would shut every browser out.
  const loose = LOOSE_ORIGIN.exec(literal);
  const isFromProgram = loose !== null && (loose[2] !== undefined || /^wss?:/.test(literal));
  if (isFromProgram || ['', 'null', 'file://'].includes(entry)) return [literal];
  const advice = 'Write it like https://example.com, without a path, and use a function for anything else';
  throw invalidOption(`origins has ${quote(redactUrl(entry))}, which is not an origin. ${advice}`);
}
