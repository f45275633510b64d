import WebSocket, { type CertMeta, WebSocketServer } from 'ws';

export type Certificate = CertMeta;
new WebSocketServer({ port: 0 }).on('connection', (socket) => socket satisfies WebSocket);
// @ts-expect-error
new WebSocket('ws://localhost').close('1000');
