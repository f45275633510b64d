import assert from 'node:assert/strict';
import { on } from 'node:events';
import { Aedes } from 'aedes';
import mqtt from 'mqtt';
import { createWebSocketStream, WebSocketServer } from 'ws';
import { LONG_TEXT, listen, urlOf } from './support.js';

const broker = await Aedes.createBroker();
const http = await listen();
new WebSocketServer({ server: http }).on('connection', (socket, request) => {
  assert.equal(socket.protocol, 'mqtt');
  broker.handle(createWebSocketStream(socket), request);
});

const dial = (options) => mqtt.connectAsync(urlOf(http), { reconnectPeriod: 0, ...options });
const subscriber = await dial();
const publisher = await dial({ will: { topic: 'news/will', payload: 'gone' } });
await subscriber.subscribeAsync('news/#', { qos: 2 });
const messages = on(subscriber, 'message');
const receive = async () => (await messages.next()).value.slice(0, 2).map(String);

for (const qos of [0, 1, 2]) {
  await publisher.publishAsync(`news/${qos}`, LONG_TEXT, { qos });
  assert.deepEqual(await receive(), [`news/${qos}`, LONG_TEXT]);
}
await publisher.endAsync(true);
assert.deepEqual(await receive(), ['news/will', 'gone']);
await subscriber.endAsync();
broker.close();
http.close();
