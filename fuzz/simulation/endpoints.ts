// Opens the library's connections on sockets in memory.
import fc from 'fast-check';
import { ClientEndpoint } from '../../src/client/connect.js';
import { resolveSettings } from '../../src/connection/settings.js';
import type { Connection, ConnectionHandlers, ConnectionOptions } from '../../src/index.js';
import { ServerContext } from '../../src/server/context.js';
import { Handshake } from '../../src/server/handshake/handshake.js';
import { IncomingRequest } from '../../src/server/request.js';
import type { Compression } from '../generators/frames.js';
import type { MemoryTransport } from './memory-transport.js';

export type Role = 'server' | 'client';
export const role: fc.Arbitrary<Role> = fc.constantFrom('server', 'client');

export type EndpointOptions = ConnectionOptions &
  ConnectionHandlers<Connection> & { compression: Compression | false };

export const UPGRADE_HEADERS: Readonly<Record<string, string>> = {
  host: 'example.com',
  upgrade: 'websocket',
  connection: 'Upgrade',
  'sec-websocket-version': '13',
  'sec-websocket-key': 'dGhlIHNhbXBsZSBub25jZQ==',
  'sec-websocket-extensions': 'permessage-deflate; client_max_window_bits',
};

export function open(role: Role, socket: MemoryTransport, options: EndpointOptions): Connection {
  if (role === 'client') return openClient(socket, options);
  return accept(new ServerContext({}, options), socket);
}

/** The 101 is written before this returns. */
export function accept(context: ServerContext, socket: MemoryTransport): Connection {
  const head = { method: 'GET', target: '/', version: '1.1', headers: UPGRADE_HEADERS };
  new Handshake(context, socket, socket.remoteAddress).start(socket, undefined, head);
  return [...context.connections.values()].at(-1) as Connection;
}

export function openClient(transport: MemoryTransport, options: EndpointOptions): Connection {
  const terms = options.compression;
  const opening = {
    transport,
    request: new IncomingRequest('/', {}, transport.remoteAddress),
    protocol: '',
    extensions: terms ? 'permessage-deflate' : '',
    deflate: terms ? { sending: terms, receiving: terms } : null,
    data: undefined,
  };
  const settings = resolveSettings('client', options);
  const connection = new ClientEndpoint(settings, opening, 'ws://example.com/', {});
  connection.open();
  return connection;
}
