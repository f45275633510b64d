import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import WebSocket from 'ws';
import { ask, HOST, LONG_TEXT, urlOf } from './support.js';

let onDisconnect;
class Gateway {
  handleConnection(socket, request) {
    socket.path = request.url;
  }
  handleDisconnect(socket) {
    onDisconnect(socket.path);
  }
  echo(_socket, data) {
    return { event: 'echoed', data };
  }
}
class Root {}
// Node has no syntax for decorators.
SubscribeMessage('echo')(Gateway.prototype, 'echo', { value: Gateway.prototype.echo });
WebSocketGateway({ path: '/events' })(Gateway);
Module({ providers: [Gateway] })(Root);

const app = await NestFactory.create(Root, { logger: ['error'] });
app.useWebSocketAdapter(new WsAdapter(app));
await app.listen(0, HOST);

const socket = new WebSocket(`${urlOf(app.getHttpServer())}/events`);
await once(socket, 'open');
const reply = await ask(socket, JSON.stringify({ event: 'echo', data: LONG_TEXT }));
assert.deepEqual(JSON.parse(reply), { event: 'echoed', data: LONG_TEXT });
socket.close();
assert.equal(
  await new Promise((resolve) => {
    onDisconnect = resolve;
  }),
  '/events',
);
await app.close();
