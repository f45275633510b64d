// Once an HTTP server has an `upgrade` listener, Node gives it every request with an Upgrade header. But Java's client
// and curl offer h2c on ordinary requests, which a server is free to answer as they are (RFC 9110, 7.8).

import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { listsToken } from '../../protocol/header-values.js';
import { lowerCaseName } from '../../protocol/http-head.js';

interface HttpServer extends EventEmitter {
  shouldUpgradeCallback?: (request: IncomingMessage) => boolean;
}

interface ParsedSocket {
  parser?: { onIncoming?(request: IncomingMessage, keepAlive: boolean): unknown } | null;
}

/** Sends the upgrades for which `isOrdinary` holds to the `request` listeners. Returns a function that ends this. */
export function declineUpgrades(httpServer: HttpServer): () => void {
  const original = httpServer.shouldUpgradeCallback;
  if (original === undefined) return declineInParsers(httpServer);
  const callback: typeof original = (request) =>
    original.call(httpServer, request) && !isOrdinary(httpServer, request);
  httpServer.shouldUpgradeCallback = callback;
  return () => {
    if (httpServer.shouldUpgradeCallback === callback) httpServer.shouldUpgradeCallback = original;
  };
}

/** Older versions of Node have no callback. They decide by `request.upgrade`, just after the parser has set it. */
function declineInParsers(httpServer: HttpServer): () => void {
  const onSocket = ({ parser }: ParsedSocket): void => {
    if (!parser?.onIncoming) return;
    const { onIncoming } = parser;
    parser.onIncoming = (request: IncomingMessage & { upgrade?: boolean }, keepAlive) => {
      if (request.upgrade && request.method !== 'CONNECT' && isOrdinary(httpServer, request))
        request.upgrade = false;
      return onIncoming.call(parser, request, keepAlive);
    };
  };
  httpServer.on('connection', onSocket).on('secureConnection', onSocket);
  return () => void httpServer.off('connection', onSocket).off('secureConnection', onSocket);
}

/** Whether it asks for another protocol, and would have reached the HTTP handler but for our listener. */
function isOrdinary(httpServer: EventEmitter, { rawHeaders }: IncomingMessage): boolean {
  // Not from `headers`, which Node builds on demand, and every connection would then keep.
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (lowerCaseName(rawHeaders[at]) === 'upgrade' && listsToken(rawHeaders[at + 1], 'websocket'))
      return false;
  }
  return httpServer.listenerCount('request') > 0 && httpServer.listenerCount('upgrade') === 1;
}
