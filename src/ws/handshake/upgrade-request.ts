// A server's checks on a handshake, and its refusals.
import { type IncomingMessage, type OutgoingHttpHeaders, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { EXTENSION } from '../../protocol/deflate-negotiation.js';
import { SIXTEEN_BYTES_IN_BASE64 } from '../../protocol/handshake.js';
import type { PerMessageDeflateOptions } from '../api.js';
import { extension, subprotocol } from './headers.js';
import { type Extensions, PerMessageDeflate } from './permessage-deflate.js';

export interface Refusal {
  readonly status: number;
  /** The body. Default: the status's name. */
  readonly message?: string;
  readonly headers?: OutgoingHttpHeaders;
}

export interface Offer {
  readonly protocols: Set<string> | null;
  readonly extensions: Extensions | null;
}

export function checkRequest({ method, headers }: IncomingMessage): Refusal | null {
  if (method !== 'GET') return { status: 405, message: 'Invalid HTTP method', headers: { Allow: 'GET' } };
  if (headers.upgrade?.toLowerCase() !== 'websocket')
    return { status: 400, message: 'Invalid Upgrade header' };
  if (!SIXTEEN_BYTES_IN_BASE64.test(headers['sec-websocket-key'] ?? '')) {
    return { status: 400, message: 'Missing or invalid Sec-WebSocket-Key header' };
  }
  const version = Number(headers['sec-websocket-version']);
  if (version === 13 || version === 8) return null;
  const message = 'Missing or invalid Sec-WebSocket-Version header';
  return { status: 400, message, headers: { 'Sec-WebSocket-Version': '13, 8' } };
}

export function readOffer(
  { headers }: IncomingMessage,
  perMessageDeflate: boolean | PerMessageDeflateOptions | undefined,
): Offer | Refusal {
  const { 'sec-websocket-protocol': protocolHeader, 'sec-websocket-extensions': extensionHeader } = headers;
  let protocols: Set<string> | null = null;
  try {
    if (protocolHeader !== undefined) protocols = subprotocol.parse(protocolHeader);
  } catch {
    return { status: 400, message: 'Invalid Sec-WebSocket-Protocol header' };
  }
  if (!perMessageDeflate || extensionHeader === undefined) return { protocols, extensions: null };
  try {
    const offers = extension.parse(extensionHeader)[EXTENSION];
    if (offers === undefined) return { protocols, extensions: null };
    const deflate = new PerMessageDeflate(perMessageDeflate === true ? {} : perMessageDeflate, true);
    deflate.accept(offers);
    return { protocols, extensions: { [EXTENSION]: deflate } };
  } catch {
    return { status: 400, message: 'Invalid or unacceptable Sec-WebSocket-Extensions header' };
  }
}

export function isOneLine(text: string): boolean {
  return !/[\r\n\0]/.test(text);
}

/** Leaves out a header that would split the response. */
export function refuse(socket: Duplex, { status, message, headers }: Refusal): void {
  const name = STATUS_CODES[status] ?? '';
  const body = message || name;
  const all = {
    Connection: 'close',
    'Content-Type': 'text/html',
    'Content-Length': Buffer.byteLength(body),
    ...headers,
  };
  const lines = Object.entries(all).flatMap(([field, values]) =>
    [values].flat().map((value) => `${field}: ${value}`),
  );
  const head = [`HTTP/1.1 ${Number(status)} ${name}`, ...lines.filter(isOneLine)].join('\r\n');
  socket.once('finish', () => socket.destroy());
  socket.end(`${head}\r\n\r\n${body}`);
}
