// Answers a handshake on an HTTP/2 stream (RFC 8441, section 5), with the header lines that HTTP/1.1 would get.
import type { ServerHttp2Stream } from 'node:http2';
import { nextTurn } from '../../common/event-loop.js';
import type { Http2Transport } from '../../io/http2-transport.js';
import { trimBlanks } from '../../protocol/header-values.js';
import { type PlainResponse, plainHeaderLines } from './response.js';

/** RFC 9113, 8.2.2 forbids these. */
const CONNECTION_HEADERS =
  /^(?:(?:proxy-)?connection|keep-alive|te|transfer-encoding|upgrade|http2-settings)$/;
/** Clients need each of these on its own. Other repeats are joined, as Node throws on some. */
const REPEATED_HEADERS = /^(?:set-cookie|www-authenticate)$/;

export function acceptStream(transport: Http2Transport, headerLines: string): void {
  respond(transport, 200, headerLines);
}

/** Sends the head, and returns the body. Throws, and sends nothing, if one of the headers is invalid. */
export function refuseStream(transport: Http2Transport, response: PlainResponse): Buffer {
  respond(transport, response.status, plainHeaderLines(response));
  // RFC 9113, 8.1: a reset without an error frees the stream, and the client keeps the response.
  transport.stream.once('finish', () => nextTurn(() => transport.stream.close()));
  return Buffer.from(response.body);
}

function respond(transport: Http2Transport, status: number, headerLines: string): void {
  const stream = transport.stream as ServerHttp2Stream;
  if (stream.closed || stream.destroyed) return;
  // Other code has answered it, and Node would throw where nobody can catch.
  if (stream.headersSent) {
    transport.destroy();
    return;
  }
  const headers: Record<string, string[]> = Object.create(null);
  for (const [, spelling, value] of headerLines.matchAll(/([^:]+): ([^\r]*)\r\n/g)) {
    const name = spelling.toLowerCase();
    if (CONNECTION_HEADERS.test(name)) continue;
    // RFC 9113, 8.2.1: a blank at either end would make the response malformed.
    const values = [...(headers[name] ?? []), trimBlanks(value, 0, value.length)];
    headers[name] = REPEATED_HEADERS.test(name) ? values : [values.join(', ')];
  }
  stream.respond({ ':status': status, ...headers });
}
