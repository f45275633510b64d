// The opening handshake at both ends (RFC 6455, section 4).
import { hash } from 'node:crypto';
import { HandshakeError, HttpError, quote } from '../common/errors.js';
import { isToken, listsToken, splitList, withoutRepeats } from './header-values.js';
import type { RequestHead, ResponseHead } from './http-head.js';

const ACCEPT_SUFFIX = '258EAFA5-E914-47DA-95CA-C5AB0DC85B11';
export const SIXTEEN_BYTES_IN_BASE64: RegExp = /^[A-Za-z0-9+/]{22}==$/;
const HOST_AND_PORT = /^(?:\[[\w:.%~-]+\]|[\w.~%!$&'()*+;=-]*)(?::\d*)?$/;
/** What programs and proxies send in its place: an IPv6 address without brackets, or a Unix socket. */
const IMPROVISED_HOST = /^(?:(?:[\da-f]*:){2}[\da-f:.]*(?:%[\w.~-]+(?::\d+)?)?|(?:unix:|\.{0,2}\/)[^,]*)$/i;
/** Browsers cannot set headers, so servers take tokens as subprotocols. Anything this long may be one. */
const MIN_TOKEN_LENGTH = 16;
const UPGRADE_LINES = 'Upgrade: websocket\r\nConnection: Upgrade\r\n';

export function acceptValue(key: string): string {
  return hash('sha1', key + ACCEPT_SUFFIX, 'base64');
}

/** Whether the handshake writes this header itself, or the header would announce a body. */
export function isReservedHeader(name: string): boolean {
  return /^(?:upgrade|connection|content-length|transfer-encoding|sec-websocket-.*)$/i.test(name);
}

export function asksForWebSocket({ headers }: RequestHead): boolean {
  return listsToken(headers.upgrade, 'websocket');
}

export function hasBody(headers: RequestHead['headers']): boolean {
  return headers['transfer-encoding'] !== undefined || (headers['content-length'] ?? '0') !== '0';
}

/** Checks a client's handshake (4.2.1) and returns its key. Throws the HttpError to answer with. */
export function checkUpgradeRequest(head: RequestHead): string {
  const { method, version, headers } = head;
  if (!asksForWebSocket(head)) {
    throw new HttpError(426, {
      headers: { Upgrade: 'websocket' },
      body:
        'This is a WebSocket endpoint: connect with a ws: or wss: URL. ' +
        'A proxy in between must pass on the Upgrade and Connection headers.',
    });
  }
  if (method !== 'GET') {
    throw new HttpError(405, { headers: { Allow: 'GET' }, body: 'A WebSocket handshake must use GET' });
  }
  if (version[0] !== '1' || version === '1.0') throw badRequest('A WebSocket handshake must use HTTP/1.1');
  checkHost(headers.host);
  if (!listsToken(headers.connection, 'upgrade')) throw badRequest('The Connection header must list Upgrade');
  if (headers['sec-websocket-version'] !== '13') {
    throw new HttpError(426, {
      headers: { Upgrade: 'websocket', 'Sec-WebSocket-Version': '13' },
      body: 'Sec-WebSocket-Version must be 13',
    });
  }
  // A proxy would take the first frames for the body, and we would take the body for frames.
  if (hasBody(headers)) throw badRequest('A WebSocket handshake cannot have a body');
  const key = headers['sec-websocket-key'] ?? '';
  if (!SIXTEEN_BYTES_IN_BASE64.test(key)) throw badRequest('Sec-WebSocket-Key must be 16 bytes in base64');
  return key;
}

/** The same for an extended CONNECT (RFC 8441, section 5), which has no key. HTTP/2 has no 426 either. */
export function checkConnectRequest({ headers }: RequestHead): void {
  checkHost(headers.host);
  if (headers['sec-websocket-version'] !== '13') {
    const body = 'Sec-WebSocket-Version must be 13';
    throw new HttpError(400, { headers: { 'Sec-WebSocket-Version': '13' }, body });
  }
  if (hasBody(headers)) throw badRequest('A WebSocket handshake cannot have a body');
}

function checkHost(host: string | undefined): void {
  if (host === undefined || !(HOST_AND_PORT.test(host) || IMPROVISED_HOST.test(host))) {
    throw badRequest('The request needs one valid Host header');
  }
}

export function parseOfferedProtocols(header: string | undefined): string[] {
  const protocols = header === undefined ? [] : splitList(header);
  if (!protocols.every(isToken)) throw badRequest('Sec-WebSocket-Protocol must be a list of tokens');
  return protocols;
}

export function negotiatedLines(protocols: string, extensions: string): string {
  return (
    (protocols && `Sec-WebSocket-Protocol: ${protocols}\r\n`) +
    (extensions && `Sec-WebSocket-Extensions: ${extensions}\r\n`)
  );
}

/** `extraLines` must come from `formatHeader`. */
export function formatUpgradeResponse(
  key: string,
  protocol: string,
  extensions: string,
  extraLines: string,
): string {
  const lines = negotiatedLines(protocol, extensions) + extraLines;
  return `HTTP/1.1 101 Switching Protocols\r\n${UPGRADE_LINES}Sec-WebSocket-Accept: ${acceptValue(key)}\r\n${lines}\r\n`;
}

export interface UpgradeOffer {
  readonly key: string;
  readonly protocols: readonly string[];
  readonly extensions: string;
}

/** `extraLines` must come from `formatHeader`, and include Host. */
export function formatUpgradeRequest(target: string, offer: UpgradeOffer, extraLines: string): string {
  return (
    `GET ${target} HTTP/1.1\r\n${extraLines}${UPGRADE_LINES}` +
    `Sec-WebSocket-Key: ${offer.key}\r\nSec-WebSocket-Version: 13\r\n` +
    `${negotiatedLines(offer.protocols.join(', '), offer.extensions)}\r\n`
  );
}

/** Checks a server's 101 (4.1), but for its extensions, and returns the subprotocol or ''. */
export function checkUpgradeResponse(response: ResponseHead, offer: UpgradeOffer): string {
  const { headers } = response;
  const refuse = (name: string, expected: string): HandshakeError => {
    const value = headers[name.toLowerCase()];
    const found = value === undefined ? 'missing' : quote(value);
    return invalidResponse(response, `its ${name} header is ${found}, but must ${expected}`);
  };
  if (withoutRepeats(headers.upgrade?.toLowerCase() ?? '') !== 'websocket') {
    throw refuse('Upgrade', 'be "websocket"');
  }
  if (!listsToken(headers.connection, 'upgrade')) throw refuse('Connection', 'list Upgrade');
  if (withoutRepeats(headers['sec-websocket-accept'] ?? '') !== acceptValue(offer.key)) {
    throw refuse('Sec-WebSocket-Accept', 'match our key');
  }
  return checkChosenProtocol(response, offer);
}

/** Returns the subprotocol or ''. Under HTTP/2 there is no more to check, as it has no key (RFC 8441, section 5). */
export function checkChosenProtocol(response: ResponseHead, offer: UpgradeOffer): string {
  const protocol = withoutRepeats(response.headers['sec-websocket-protocol'] ?? '');
  if (protocol !== '' && !offer.protocols.includes(protocol)) {
    const tokens = offer.protocols.filter(({ length }) => length >= MIN_TOKEN_LENGTH);
    const shown = tokens.reduce((text, token) => text.replaceAll(token, '...'), protocol);
    throw invalidResponse(response, `it chose the subprotocol ${quote(shown)}, which is not in protocols`);
  }
  return protocol;
}

export function invalidResponse(response: ResponseHead, fault: string): HandshakeError {
  return new HandshakeError('ERR_HANDSHAKE_INVALID', `The server's upgrade is invalid: ${fault}`, response);
}

function badRequest(body: string): HttpError {
  return new HttpError(400, { body });
}
