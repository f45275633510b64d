import assert from 'node:assert/strict';
import { docs, setupWSConnection } from '@y/websocket-server/utils';
import { WebSocket, WebSocketServer } from 'ws';
import { WebsocketProvider } from 'y-websocket';
import { Doc } from 'yjs';
import { LONG_TEXT, listen, next, urlOf } from './support.js';

const http = await listen();
new WebSocketServer({ server: http }).on('connection', setupWSConnection);

async function join() {
  // Two editors in one process would otherwise meet over a BroadcastChannel.
  const options = { WebSocketPolyfill: WebSocket, disableBc: true };
  const provider = new WebsocketProvider(urlOf(http), 'notes', new Doc(), options);
  await next(provider, 'sync');
  return provider;
}

async function type(writer, reader, text) {
  writer.doc.getText().insert(0, text);
  await next(reader.doc, 'update');
}

const [first, second] = [await join(), await join()];
await type(first, second, LONG_TEXT);
await type(second, first, 'Title ');
const late = await join();
for (const provider of [first, second, late]) {
  assert.equal(provider.doc.getText().toString(), `Title ${LONG_TEXT}`);
  provider.destroy();
  provider.doc.destroy();
}
http.close(() => docs.get('notes').destroy());
