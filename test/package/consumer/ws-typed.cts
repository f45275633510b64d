import WebSocket = require('finwire/ws');

import { type RawData, WebSocketServer } from 'finwire/ws';

const options: WebSocket.ServerOptions = { noServer: true };
export const server: WebSocket.Server = new WebSocketServer(options);
server.on('connection', (socket: WebSocket) => socket.on('message', (data: RawData) => socket.send(data)));
new WebSocket('ws://localhost').readyState === WebSocket.OPEN;
// @ts-expect-error
new WebSocket.Server({ port: true });
