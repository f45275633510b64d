// `finwire` under the `browser` condition. Nothing below it imports Node, so it also loads without a bundler.
export type {
  ClientConnection,
  ConnectionState,
  ConnectOptions,
  DialOptions,
  HeartbeatOptions,
  Message,
  ReconnectOptions,
  ReconnectOutcome,
  Sendable,
  SendOptions,
} from './client/browser/api.js';
export { connect } from './client/browser/connect.js';
export { ReconnectingClient } from './client/browser/reconnecting-client.js';
export {
  type CloseInfo,
  ConnectionClosedError,
  type ErrorCode,
  HandshakeError,
  ProtocolError,
  UsageError,
  WebSocketError,
} from './common/errors.js';
