import { constants } from 'node:http2';
import { deflateRawSync, inflateRawSync, constants as zlib } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { ECHO } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { PULL } from '../support/recorder.js';
import { isPending, KiB, MiB, noise, turns } from '../support/traffic.js';
import { dialSession, openStream, startHttp2Server } from './http2-support.js';
import { NEVER_MS } from './support.js';

/** `open()` gives both ends of one more WebSocket on the same session. */
async function start(options = {}) {
  const started = await startHttp2Server({ ...ECHO, closeTimeoutMs: NEVER_MS, ...options });
  const session = await dialSession(started.origin);
  async function open(headers) {
    return { peer: await openStream(session, headers), connection: await started.events.connect.next() };
  }
  return { ...started, session, open };
}

async function expectEcho({ peer }, bytes = noise(MiB)) {
  peer.send(Op.binary, bytes);
  expect((await peer.readFrame()).payload.equals(bytes)).toBe(true);
}

test('long messages pass on several streams at once', async () => {
  const { open } = await start();
  const pairs = [await open(), await open(), await open()];
  await Promise.all(pairs.map((pair, index) => expectEcho(pair, noise(3 * MiB + index, index))));
});

test('compression works both ways', async () => {
  const { open } = await start({ compression: true });
  const { peer } = await open({ 'sec-websocket-extensions': 'permessage-deflate' });
  expect(peer.headers['sec-websocket-extensions']).toContain('permessage-deflate');
  const text = 'again '.repeat(5000);
  const flush = { finishFlush: zlib.Z_SYNC_FLUSH };
  peer.send(Op.text, deflateRawSync(text, flush).subarray(0, -4), { rsv: 4 });
  expect(inflateRawSync((await peer.readFrame()).payload, flush).toString()).toBe(text);
});

describe('the end of one WebSocket leaves its session alone', () => {
  test.each([
    [
      "the client's close handshake",
      { code: 4000, wasClean: true },
      async ({ peer }) => {
        peer.sendClose(4000);
        expect((await peer.readClose()).code).toBe(4000);
        await peer.ended;
        peer.end();
        await peer.closed;
        expect(peer.socket.rstCode).toBe(constants.NGHTTP2_NO_ERROR);
      },
    ],
    [
      "the server's close handshake",
      { code: 4001, wasClean: true },
      async ({ peer, connection }) => {
        connection.close(4001);
        peer.sendClose((await peer.readClose()).code);
        peer.end();
      },
    ],
    [
      'a protocol error',
      { code: 1002, wasClean: false },
      async ({ peer }) => {
        peer.send(Op.text, 'unmasked', { masked: false });
        expect((await peer.readClose()).code).toBe(1002);
        peer.end();
      },
    ],
    [
      'terminate()',
      { code: 1006, error: undefined },
      async ({ peer, connection }) => {
        connection.terminate();
        await peer.closed;
        expect(peer.socket.rstCode).toBe(constants.NGHTTP2_CANCEL);
      },
    ],
    ['a bare END_STREAM', { code: 1006, error: { code: 'ERR_CONNECTION_LOST' } }, ({ peer }) => peer.end()],
    [
      'a reset',
      { code: 1006, error: { code: 'ERR_CONNECTION_LOST' } },
      ({ peer }) => peer.socket.destroy(new Error('gone')),
    ],
  ])('%s', async (_name, outcome, end) => {
    const { open } = await start();
    const [ending, other] = [await open(), await open()];
    await turns();
    await end(ending);
    expect(await ending.connection.closed).toMatchObject(outcome);
    await expectEcho(other);
    await expectEcho(await open());
  });

  test('closeTimeoutMs', async () => {
    const { open } = await start({ closeTimeoutMs: 20 });
    const { connection } = await open();
    expect((await connection.close()).error.code).toBe('ERR_CLOSE_TIMEOUT');
    await expectEcho(await open());
  });

  test('the heartbeat', async () => {
    const { open } = await start({ heartbeat: { intervalMs: 20, timeoutMs: 20 } });
    const { peer, connection } = await open();
    expect((await peer.readFrame()).opcode).toBe(Op.ping);
    expect((await connection.closed).error.code).toBe('ERR_HEARTBEAT_TIMEOUT');
    await open();
  });

  test('server.close()', async () => {
    const { open, server, session } = await start();
    const { peer, connection } = await open();
    const closed = server.close();
    peer.sendClose((await peer.readClose()).code);
    peer.end();
    await closed;
    expect(await connection.closed).toMatchObject({ code: 1001, wasClean: true });
    expect(await new Promise((resolve) => session.ping(resolve))).toBe(null);
  });
});

test('a lost session ends all its WebSockets', async () => {
  const { open, session } = await start();
  const pairs = [await open(), await open()];
  await turns();
  session.destroy();
  for (const { connection } of pairs)
    expect((await connection.closed).error.code).toBe('ERR_CONNECTION_LOST');
});

describe('a stalled stream holds up no other', () => {
  test('when its client does not read', async () => {
    const { open } = await start();
    const { peer, connection } = await open();
    peer.stopReading();
    expect(connection.send(noise(2 * MiB))).toBe(false);
    const drained = connection.drain();
    await expectEcho(await open());
    expect(await isPending(drained)).toBe(true);
    peer.resumeReading();
    expect((await peer.readFrame()).payload.equals(noise(2 * MiB))).toBe(true);
    await drained;
  });

  test('when its handler does not read', async () => {
    const { open } = await start(PULL);
    const [stalled, other] = [await open(), await open()];
    const frames = Array.from({ length: 64 }, (_, index) => noise(32 * KiB, index));
    const written = stalled.peer.write(...frames.map((bytes) => stalled.peer.frame(Op.binary, bytes)));
    other.peer.send(Op.binary, noise(8 * MiB));
    expect((await other.connection.receive()).bytes.length).toBe(8 * MiB);
    expect(await isPending(written)).toBe(true);
    for (const bytes of frames) expect((await stalled.connection.receive()).bytes.equals(bytes)).toBe(true);
  });

  test('and is closed at maxBufferedBytes', async () => {
    const { open, server } = await start({ maxBufferedBytes: 256 * KiB, closeTimeoutMs: 20 });
    const [stalled, other] = [await open(), await open()];
    stalled.peer.stopReading();
    while (stalled.connection.state === 'open') {
      server.broadcast(noise(64 * KiB));
      expect((await other.peer.readFrame()).payload.length).toBe(64 * KiB);
    }
    expect((await stalled.connection.closed).code).toBe(1008);
  });
});
