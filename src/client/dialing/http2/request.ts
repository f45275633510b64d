// Sends a handshake as an extended CONNECT (RFC 8441, sections 4 and 5), on a session that has room for it.
import type { OutgoingHttpHeaders } from 'node:http2';
import type { WebSocketError } from '../../../common/errors.js';
import { defer } from '../../../common/promises.js';
import type { Http2Transport } from '../../../io/http2-transport.js';
import { parseRequestHead, parseResponseHead, type ResponseHead } from '../../../protocol/http-head.js';
import type { DialOptions } from '../../api.js';
import type { Attempt } from '../attempt.js';
import type { Destination, ProxyDestination } from '../destination.js';
import { connectFailure, Exchange, invalidAnswer } from '../exchange.js';
import { nameOf } from '../proxy.js';
import type { Target } from '../target.js';
import { sessionKey } from './session-key.js';
import { SharedSession } from './shared-session.js';

/** RFC 9113, 8.7: the server has not acted on the request. Node also gives it to streams that a GOAWAY left out. */
const REFUSED_STREAM = 0x7;
/** How Node turns a stream away once a session has used up its memory. */
const ENHANCE_YOUR_CALM = 0xb;
/** How many sessions one request opens for a server that takes no stream on them. */
const MAX_NEW_SESSIONS = 3;
/** RFC 9113, 8.2.2 and RFC 8441, section 5. */
const HTTP1_ONLY =
  /^(?:host|connection|upgrade|keep-alive|proxy-connection|te|http2-settings|sec-websocket-key)$/;

/** `request` is the handshake as HTTP/1.1 would send it. */
export async function requestOverHttp2(
  attempt: Attempt,
  server: Destination,
  proxy: ProxyDestination | null,
  options: DialOptions,
  request: string,
): Promise<{ exchange: Exchange; head: ResponseHead }> {
  const key = sessionKey(server, proxy, options);
  const name = nameOf(server.target, proxy, options);
  attempt.peerName = name;
  for (let opened = 0; opened < MAX_NEW_SESSIONS; ) {
    const found = SharedSession.find(key);
    const shared = found ?? new SharedSession(key, server, proxy, options);
    if (found === undefined) opened++;
    let transport: Http2Transport | undefined;
    shared.join();
    try {
      for (let step = shared.pending(); step !== null; step = shared.pending()) await attempt.wait(step);
      if (!shared.takesStreams) continue;
      transport = shared.request(toExtendedConnect(request, server.target));
      const exchange = new Exchange(attempt, transport, name);
      return { exchange, head: await exchange.awaitHead(request, responseOn(transport, attempt)) };
    } catch (error) {
      // After a timeout the caller may dial again at once, before the stream has closed.
      shared.ping();
      const reset = transport?.stream.rstCode;
      // A session that was there before may have ended just as the request went out.
      const isWorthAnother =
        reset === REFUSED_STREAM || (found && (shared.isLost || reset === ENHANCE_YOUR_CALM));
      if (!isWorthAnother || (error as WebSocketError | undefined)?.code !== 'ERR_CONNECT_FAILED')
        throw error;
      shared.retire();
    } finally {
      shared.leave();
    }
  }
  throw connectFailure(name, new Error(`it took no stream on ${MAX_NEW_SESSIONS} new HTTP/2 sessions`));
}

function toExtendedConnect(request: string, { isSecure, resource }: Target): OutgoingHttpHeaders {
  const { headers } = parseRequestHead(request.slice(0, -4));
  return {
    ':method': 'CONNECT',
    ':protocol': 'websocket',
    ':scheme': isSecure ? 'https' : 'http',
    ':authority': headers.host,
    ':path': resource,
    ...Object.fromEntries(Object.entries(headers).filter(([name]) => !HTTP1_ONLY.test(name))),
  };
}

/** From the raw fields, so that repeats and limits count as on HTTP/1.1. Node would drop some repeats. */
function responseOn({ stream }: Http2Transport, attempt: Attempt): Promise<ResponseHead> {
  const head = defer<ResponseHead>();
  stream.once('response', (headers: OutgoingHttpHeaders, _flags: number, raw: string[]) => {
    let text = `HTTP/1.1 ${headers[':status']}`;
    for (let at = 0; at < raw.length; at += 2) {
      if (!raw[at].startsWith(':')) text += `\r\n${raw[at]}: ${raw[at + 1]}`;
    }
    try {
      const { maxHeaderBytes } = attempt;
      if (text.length > maxHeaderBytes) {
        throw new Error(`The HTTP head is longer than maxHeaderBytes (${maxHeaderBytes})`);
      }
      head.resolve(parseResponseHead(text));
    } catch (error) {
      head.reject(invalidAnswer(attempt.peerName, (error as Error).message));
    }
  });
  return head.promise;
}
