import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { OutgoingMessage } from '../../src/connection/outgoing/outgoing-message.js';
import { startServer } from '../support/endpoints.js';
import { connectRaw } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { usageError } from './support.js';

async function startRoom(options = {}) {
  const started = await startServer(options);
  const clients = [];
  while (clients.length < 3) clients.push(await connectWs(started.url));
  return { ...started, clients, connections: await started.events.connect.take(3) };
}

/** What each client has been sent so far. */
function received({ connections, clients }) {
  for (const connection of connections) connection.send('end');
  return Promise.all(
    clients.map(async ({ messages }) => {
      while ((await messages.next()) !== 'end');
      return messages.all.slice(0, -1);
    }),
  );
}

describe('connections', () => {
  test('maps distinct ids to the connections', async () => {
    const { server, connections } = await startRoom();
    expect(server.connections.size).toBe(3);
    for (const connection of connections) expect(server.connections.get(connection.id)).toBe(connection);
  });

  test('has a connection in its onConnect, and no longer in its onDisconnect', async () => {
    const seen = [];
    const look = (connection) => void seen.push(server.connections.has(connection.id));
    const { server, url, events } = await startServer({ onConnect: look, onDisconnect: look });
    (await connectWs(url)).socket.terminate();
    await events.disconnect.next();
    expect(seen).toEqual([true, false]);
  });
});

describe('broadcast', () => {
  test('keeps its place among direct sends', async () => {
    const room = await startRoom();
    room.connections[0].send('before');
    expect(room.server.broadcast('é')).toBe(3);
    room.connections[0].send('after');
    expect(await received(room)).toEqual([['before', 'é', 'after'], ['é'], ['é']]);
  });

  test.each([0, 125, 126, 5000, 65536, 1_000_000])('sends a copy of %i bytes', async (length) => {
    const room = await startRoom();
    const original = randomBytes(length);
    const reused = Buffer.from(original);
    room.server.broadcast(reused);
    reused.fill(0);
    for (const [message] of await received(room)) expect(message.equals(original)).toBe(true);
  });

  test('frames a message once', async () => {
    const room = await startRoom();
    const framing = vi.spyOn(OutgoingMessage, 'shared');
    onTestFinished(() => framing.mockRestore());
    room.server.broadcast('once');
    expect(framing).toHaveBeenCalledTimes(1);
    expect(await received(room)).toEqual([['once'], ['once'], ['once']]);
  });

  test.each([false, true])('relays a message as it came, with borrowMessages %s', async (borrowMessages) => {
    const onMessage = (connection, message) => room.server.broadcast(message, { except: connection });
    const room = await startRoom({ onMessage, borrowMessages });
    const sent = ['text', Buffer.from('binary')];
    for (const data of sent) room.clients[0].socket.send(data);
    await room.events.message.take(2);
    expect(await received(room)).toEqual([[], sent, sent]);
  });

  test.each([
    ['a connection', ([first]) => first, [0, 1, 1]],
    ['an id', ([, second]) => second.id, [1, 0, 1]],
    ['a list of both', ([first, , third]) => [first, third.id], [0, 1, 0]],
    ['an iterator', (connections) => connections.values(), [0, 0, 0]],
    ['an unknown id', () => 'nobody', [1, 1, 1]],
  ])('leaves out %s', async (_name, choose, counts) => {
    const room = await startRoom();
    const count = room.server.broadcast('news', { except: choose(room.connections) });
    expect(count).toBe(counts.filter(Boolean).length);
    expect((await received(room)).map((messages) => messages.length)).toEqual(counts);
  });

  test('sends nothing if an argument is wrong', async () => {
    const room = await startRoom();
    const { server } = room;
    expect(() => server.broadcast({ a: 1 })).toThrow(usageError('ERR_INVALID_ARGUMENT', 'JSON.stringify'));
    expect(() => server.broadcast('a', { except: [7] })).toThrow(
      usageError('ERR_INVALID_ARGUMENT', 'except'),
    );
    expect(await received(room)).toEqual([[], [], []]);
  });

  test('does not count a connection that is closing', async () => {
    const { server, connections, clients } = await startRoom();
    connections[0].close();
    expect(server.broadcast('late')).toBe(2);
    await clients[0].closed;
    expect(clients[0].messages.all).toEqual([]);
  });

  test('goes on for the others when one peer does not read', async () => {
    const { server, port, url, events } = await startServer({ maxBufferedBytes: 1024 * 1024 });
    const stalled = await connectRaw(port);
    stalled.stopReading();
    const { messages } = await connectWs(url);
    const payload = randomBytes(256 * 1024);
    for (let count = 2; count === 2; ) {
      count = server.broadcast(payload);
      expect((await messages.next()).equals(payload)).toBe(true);
    }
    stalled.resumeReading();
    expect((await stalled.readClose()).code).toBe(1008);
    stalled.end();
    expect((await events.disconnect.next()).error.code).toBe('ERR_SLOW_READER');
  });
});

test('sendTo reaches one connection, and says whether there was one', async () => {
  const room = await startRoom();
  expect(room.server.sendTo(room.connections[1].id, 'you')).toBe(true);
  expect(room.server.sendTo('__proto__', 'nobody')).toBe(false);
  expect(await received(room)).toEqual([[], ['you'], []]);
});
