// Takes WebSocket streams (RFC 8441) from node:http2.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream, Settings } from 'node:http2';
import { hasMethods } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { Http2Transport } from '../../io/http2-transport.js';
import { addField, type RequestHead } from '../../protocol/http-head.js';
import { contextFor, type ServerContext } from '../context.js';
import { Handshake } from '../handshake/handshake.js';
import { hasLostAddress, verifiedCertificate } from '../request.js';

const NO_SETTING_WARNING =
  'The HTTP/2 server does not set enableConnectProtocol, so no WebSocket can reach it over HTTP/2. ' +
  'Create it with settings: { enableConnectProtocol: true }';

type StreamEvent = [ServerHttp2Stream, IncomingHttpHeaders, flags: number, rawHeaders: string[]];

/** Does nothing to any other kind of server. `contexts` may change. Returns a function that ends this. */
export function takeStreams(httpServer: EventEmitter, contexts: readonly ServerContext[]): () => void {
  if (!hasMethods(httpServer, 'updateSettings')) return ignore;
  const take = (event: StreamEvent): boolean => contexts.length > 0 && offer(httpServer, contexts, event);
  const onSession = (session: ServerHttp2Session): void => {
    interceptStreams(session, take);
    session.once('localSettings', ({ enableConnectProtocol }: Settings) => {
      if (enableConnectProtocol || allowsHttp1(httpServer)) return;
      contexts[0]?.warn('FINWIRE_NO_CONNECT_PROTOCOL', NO_SETTING_WARNING);
    });
  };
  // For the sessions that are open already.
  const stopIntercepting = interceptStreams(httpServer.on('session', onSession), take);
  return () => {
    httpServer.off('session', onSession);
    stopIntercepting();
  };
}

/** A listener could not keep a stream from the others, and those would answer it too: Node's own with 405. */
function interceptStreams(emitter: EventEmitter, take: (event: StreamEvent) => boolean): () => void {
  const original = emitter.emit;
  const emit: typeof original = (event, ...args) =>
    (event === 'stream' && take(args as StreamEvent)) || original.call(emitter, event, ...args);
  emitter.emit = emit;
  return () => {
    if (emitter.emit === emit) emitter.emit = original;
  };
}

/** The field is undocumented. Without it, there is only a warning too many. */
function allowsHttp1(httpServer: EventEmitter): boolean {
  return String(Reflect.get(httpServer, 'ALPNProtocols')).includes('http/1.1');
}

/** A `request` listener does not count, as Node gives it no CONNECT. */
function hasOwnListener(httpServer: EventEmitter, { session }: ServerHttp2Stream): boolean {
  // Node has one `stream` listener on each session, and one on the server that raises `request` and `connect`.
  const isOnlyForRequests =
    httpServer.listenerCount('request') > 0 && httpServer.listenerCount('connect') === 0;
  return (
    httpServer.listenerCount('stream') > (isOnlyForRequests ? 1 : 0) ||
    (session?.listenerCount('stream') ?? 0) > 1
  );
}

/** Returns false to leave the stream to the application. */
function offer(httpServer: EventEmitter, contexts: readonly ServerContext[], event: StreamEvent): boolean {
  const [stream, headers, , rawHeaders] = event;
  if (headers[':method'] !== 'CONNECT' || String(headers[':protocol']).toLowerCase() !== 'websocket')
    return false;
  const head = headOf(headers, rawHeaders);
  const context = contextFor(contexts, head.target);
  if (context === undefined && hasOwnListener(httpServer, stream)) return false;

  const socket = stream.closed ? undefined : stream.session?.socket;
  const transport = new Http2Transport(stream, socket?.remoteAddress);
  if (socket === undefined || hasLostAddress(socket)) {
    transport.destroy();
    return true;
  }
  const { Http2ServerRequest } = process.getBuiltinModule('node:http2');
  const raw = new Http2ServerRequest(stream, headers, {}, rawHeaders) as unknown as IncomingMessage;
  const handshake = new Handshake(context ?? contexts[0], transport, transport.remoteAddress);
  handshake.start(transport, verifiedCertificate(socket), head, raw);
  return true;
}

/** `:authority` becomes Host. A Host that differs (RFC 9113, 8.3.1) is joined to it, and so fails the check. */
function headOf(parsed: IncomingHttpHeaders, rawHeaders: readonly string[]): RequestHead {
  const headers: Record<string, string> = Object.create(null);
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at][0] !== ':') addField(headers, rawHeaders[at], rawHeaders[at + 1]);
  }
  const { ':authority': authority = '', ':path': target = '' } = parsed;
  if (headers.host?.toLowerCase() !== authority.toLowerCase()) addField(headers, 'host', authority);
  return { method: 'CONNECT', target, version: '2', headers };
}
