export type {
  ClientConnection,
  ClientTlsOptions,
  ConnectOptions,
  Credentials,
  DialOptions,
  ProxyOptions,
  ReconnectOptions,
  ReconnectOutcome,
} from './client/api.js';
export { connect } from './client/connect.js';
export { ReconnectingClient } from './client/reconnecting/reconnecting-client.js';
export {
  type CloseInfo,
  ConnectionClosedError,
  type ErrorCode,
  HandshakeError,
  HttpError,
  ProtocolError,
  UsageError,
  WebSocketError,
} from './common/errors.js';
export type {
  CompressionOptions,
  Connection,
  ConnectionHandlers,
  ConnectionOptions,
  ConnectionState,
  HeartbeatOptions,
  Logger,
  Message,
  MessageStream,
  Sendable,
  SendOptions,
  SendStreamOptions,
  StreamSource,
  UpgradeRequest,
} from './connection/api.js';
export { toDuplex } from './connection/duplex.js';
export type { CookieOptions } from './protocol/cookies.js';
export type {
  BasicAuthOptions,
  BroadcastOptions,
  DigestAuthOptions,
  ListenAddress,
  ListenOptions,
  Route,
  RouteOptions,
  ServerConnection,
  ServerObserver,
  ServerOptions,
  ServerRequest,
  ServerStats,
  UpgradeResponse,
} from './server/api.js';
export { WebSocketServer } from './server/server.js';
