// Once an HTTP server has an `upgrade` listener, Node gives it every request with an Upgrade header. But Java's client
// and curl offer h2c on ordinary requests, which a server is free to answer as they are (RFC 9110, 7.8).
import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';

type RequestTest = (request: IncomingMessage) => boolean;

interface HttpServer extends EventEmitter {
  shouldUpgradeCallback?: RequestTest;
}

interface ParsedSocket {
  parser?: { onIncoming?(request: IncomingMessage, keepAlive: boolean): unknown } | null;
}

/** Sends the upgrades for which `isOrdinary` holds to the `request` listeners. Returns a function that ends this. */
export function declineUpgrades(httpServer: HttpServer, isOrdinary: RequestTest): () => void {
  const original = httpServer.shouldUpgradeCallback;
  if (original === undefined) return declineInParsers(httpServer, isOrdinary);
  const callback: RequestTest = (request) => original.call(httpServer, request) && !isOrdinary(request);
  httpServer.shouldUpgradeCallback = callback;
  return () => {
    if (httpServer.shouldUpgradeCallback === callback) httpServer.shouldUpgradeCallback = original;
  };
}

/** Older versions of Node have no callback. They decide by `request.upgrade`, just after the parser has set it. */
function declineInParsers(httpServer: HttpServer, isOrdinary: RequestTest): () => void {
  const onSocket = ({ parser }: ParsedSocket): void => {
    if (!parser?.onIncoming) return;
    const { onIncoming } = parser;
    parser.onIncoming = (request: IncomingMessage & { upgrade?: boolean }, keepAlive) => {
      if (request.upgrade && request.method !== 'CONNECT' && isOrdinary(request)) request.upgrade = false;
      return onIncoming.call(parser, request, keepAlive);
    };
  };
  httpServer.on('connection', onSocket).on('secureConnection', onSocket);
  return () => void httpServer.off('connection', onSocket).off('secureConnection', onSocket);
}
