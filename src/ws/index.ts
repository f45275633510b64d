import { extension, subprotocol } from './handshake/headers.js';
import { PerMessageDeflate } from './handshake/permessage-deflate.js';
import { Receiver } from './incoming/receiver.js';
import { Sender } from './outgoing/sender.js';
import { WebSocketServer } from './server.js';
import { createWebSocketStream } from './stream.js';
import { WebSocket } from './websocket.js';

export type { Data, PerMessageDeflateOptions, RawData } from './api.js';
export type { ServerOptions } from './server.js';
export type { ClientOptions, WebSocketEventMap } from './websocket.js';
export {
  createWebSocketStream,
  extension,
  PerMessageDeflate,
  Receiver,
  Sender,
  subprotocol,
  WebSocket,
  WebSocketServer,
  WebSocketServer as Server,
};

// `require('ws')` is the WebSocket class, with the other names as its properties.
const withExports = Object.assign(WebSocket, {
  createWebSocketStream,
  extension,
  PerMessageDeflate,
  Receiver,
  Sender,
  Server: WebSocketServer,
  subprotocol,
  WebSocket,
  WebSocketServer,
});
type withExports = WebSocket;
export default withExports;
