import WebSocket, { createWebSocketStream, WebSocket as Named, type WebSocketServer } from 'finwire/ws';
import { server } from './ws-typed.cjs';

server satisfies WebSocketServer;
const options: WebSocket.ClientOptions = { handshakeTimeout: 1000 };
export const socket: WebSocket = new Named('ws://localhost', options);
createWebSocketStream(new WebSocket('ws://localhost')).end();
// @ts-expect-error
socket.close('1000');
