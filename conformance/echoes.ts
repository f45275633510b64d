// What the suite tests: plain echoes with compression on.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type Connection, connect, type Message, WebSocketServer } from '../src/index.js';
import WebSocket from '../src/ws/index.js';

export const HOST = '127.0.0.1';

export interface Echo {
  listen(): Promise<{ readonly port: number; close(): unknown }>;
  /** Resolves when the connection has closed. */
  dial(url: string): Promise<unknown>;
}

const options = {
  // Without a threshold the suite's short messages would never reach our compressor.
  compression: { threshold: 0, contextTakeover: true },
  onMessage: (connection: Connection, message: Message): void => void connection.send(message),
};

export const core: Echo = {
  async listen() {
    const server = new WebSocketServer(options);
    const { port } = await server.listen({ port: 0, host: HOST });
    return { port, close: () => server.close() };
  },
  dial: async (url) => (await connect(url, options)).closed,
};

// Four cases send more fragments than ws's default allows.
const wsOptions = { perMessageDeflate: { threshold: 0 }, maxFragments: 0 };

function echoOn(socket: WebSocket): Promise<unknown> {
  // Many cases are meant to end in an error, and the suite judges how.
  socket.on('error', () => {}).on('message', (data, binary) => socket.send(data, { binary }));
  return new Promise((resolve) => socket.on('close', resolve));
}

export const dropIn: Echo = {
  async listen() {
    const server = new WebSocket.Server({ port: 0, host: HOST, ...wsOptions }).on('connection', echoOn);
    await once(server, 'listening');
    return { port: (server.address() as AddressInfo).port, close: () => server.close() };
  },
  async dial(url) {
    const socket = new WebSocket(url, wsOptions);
    await Promise.all([echoOn(socket), once(socket, 'open')]);
  },
};
