import assert from 'node:assert/strict';
import { RealtimeClient } from '@supabase/realtime-js';
import WebSocket, { WebSocketServer } from 'ws';
import { LONG_TEXT, listen, urlOf } from './support.js';

/** A broadcast as Realtime's server sends it: kind, three lengths, an encoding, then the fields. */
function encodeBroadcast(topic, event, payload) {
  const head = Buffer.from([4, topic.length, event.length, 0, 1]);
  return Buffer.concat([head, Buffer.from(topic + event + JSON.stringify(payload))]);
}

// The real server is no Node program. This one accepts every request, and greets whoever tracks a presence.
const http = await listen();
new WebSocketServer({ server: http }).on('connection', (socket, request) => {
  assert.match(request.url, /^\/realtime\/websocket\?apikey=key/);
  socket.on('message', (data) => {
    const [joinRef, ref, topic, event, { payload }] = JSON.parse(data);
    socket.send(JSON.stringify([joinRef, ref, topic, 'phx_reply', { status: 'ok', response: {} }]));
    if (event === 'presence') socket.send(encodeBroadcast(topic, 'welcome', payload));
  });
});

const client = new RealtimeClient(`${urlOf(http)}/realtime`, {
  transport: WebSocket,
  params: { apikey: 'key' },
});
const channel = client.channel('room');
const welcome = new Promise((resolve) => channel.on('broadcast', { event: 'welcome' }, resolve));
assert.equal(await new Promise((resolve) => channel.subscribe(resolve)), 'SUBSCRIBED');
assert.equal(await channel.track({ name: LONG_TEXT }), 'ok');
assert.deepEqual((await welcome).payload, { name: LONG_TEXT });
assert.deepEqual(await client.removeAllChannels(), ['ok']);
await client.disconnect();
// The client leaves a timer of 10 s behind, on ws too.
http.close(() => process.exit());
