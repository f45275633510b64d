// Where the drop-in is safer than ws, as docs/from-ws.md lists.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { liveBytes } from '../support/memory.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { CLOG_BYTES, MiB, noise, turns } from '../support/traffic.js';
import { dropIn } from './support.js';

const { serve, roles } = dropIn;

async function answerOf({ port }, headers) {
  const peer = await dialRaw(port);
  peer.write(upgradeRequest({ headers }));
  return peer.readHead();
}

describe.each([
  [true, 101, 101],
  [false, 401, 400],
  [undefined, 401, 400],
])('a promise of %j', (value, verified, handled) => {
  test(`from verifyClient gives ${verified}`, async () => {
    expect((await answerOf(await serve({ verifyClient: async () => value }))).status).toBe(verified);
  });

  test(`from shouldHandle gives ${handled}`, async () => {
    const server = await serve();
    server.wss.shouldHandle = async () => value;
    expect((await answerOf(server)).status).toBe(handled);
  });
});

test("a refusal's header that would split the response is left out", async () => {
  const headers = { 'X-Bad': 'a\r\nSet-Cookie: b=c', 'X-Good': 'd' };
  const answer = await answerOf(await serve({ verifyClient: (_, done) => done(false, 403, 'no', headers) }));
  expect(answer).toMatchObject({ status: 403, headers: { 'x-good': 'd' } });
  expect(answer.text).not.toMatch(/X-Bad|Set-Cookie/);
});

test('so is the 101, if handleProtocols returns two lines', async () => {
  const server = await serve({ handleProtocols: () => 'a\r\nSet-Cookie: b=c' });
  const answer = await answerOf(server, { 'Sec-WebSocket-Protocol': 'a' });
  expect([answer.status, answer.headers['set-cookie']]).toEqual([500, undefined]);
});

describe.each(roles)('as a $role', ({ open }) => {
  test('what only waits for the end of the turn is not in bufferedAmount', async () => {
    const { ws, peer } = await open();
    const { bytesWritten } = ws._socket;
    ws.send('a');
    expect([ws.bufferedAmount, ws._socket.bytesWritten]).toEqual([0, bytesWritten]);
    expect(await peer.readText()).toBe('a');
  });
});

test('stalled recipients of one large Buffer share it', async () => {
  const ends = await Promise.all(Array.from({ length: 8 }, () => roles[0].open()));
  const data = noise(CLOG_BYTES);
  const before = await liveBytes();
  for (const { ws, peer } of ends) {
    peer.stopReading();
    ws.send(data);
  }
  await turns(2);
  expect(ends.every(({ ws }) => ws.bufferedAmount > MiB)).toBe(true);
  expect((await liveBytes()) - before).toBeLessThan(CLOG_BYTES);
  for (const { ws } of ends) ws.terminate();
  await Promise.all(ends.map(({ ws }) => once(ws, 'close')));
});
