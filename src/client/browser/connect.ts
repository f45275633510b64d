import { ANYTHING, DURATION, FUNCTION, LIMIT, type Rules, readOptions, SIGNAL } from '../../common/rules.js';
import { openSocket, PROTOCOLS } from '../../common/web-socket.js';
import { HEARTBEAT } from '../heartbeat-rule.js';
import type { ClientConnection, ConnectOptions, DialOptions } from './api.js';
import { BrowserConnection } from './connection.js';

export const dialRules: Rules<DialOptions> = { protocols: PROTOCOLS, handshakeTimeoutMs: DURATION };

export const connectRules: Rules<ConnectOptions> = {
  onConnect: FUNCTION,
  onMessage: FUNCTION,
  onDisconnect: FUNCTION,
  onError: FUNCTION,
  ...dialRules,
  maxBufferedBytes: LIMIT,
  closeTimeoutMs: DURATION,
  heartbeat: HEARTBEAT,
  signal: SIGNAL,
  data: ANYTHING,
};

/** Opens a connection with the browser's own WebSocket, to any URL that it takes. */
export async function connect<Data = unknown>(
  url: string | URL,
  options: ConnectOptions<Data> = {},
): Promise<ClientConnection<Data>> {
  return dial(url, readOptions<ConnectOptions<Data>>(options, connectRules));
}

/** `options` must have been checked. */
export async function dial<Data>(
  url: string | URL,
  options: ConnectOptions<Data>,
): Promise<BrowserConnection<Data>> {
  const connection = await openSocket(url, options, (socket) => new BrowserConnection(socket, options));
  connection.start();
  return connection;
}
