import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, constants, createServer } from 'node:http2';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Http2Transport } from '../../src/io/http2-transport.js';
import { RawPeer } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';

const MIB = 1024 * 1024;

describe.each(['server', 'client'])("an Http2Transport at the %s's end", (role) => {
  /** `open()` gives a transport, its events, and the other end of its stream. */
  async function start() {
    const server = createServer({ settings: { enableConnectProtocol: true } });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const session = connect(`http://127.0.0.1:${server.address().port}`).on('error', () => {});
    const [[served]] = await Promise.all([once(server, 'session'), once(session, 'remoteSettings')]);
    onTestFinished(() => {
      session.destroy();
      served.destroy();
      server.close();
    });
    async function open() {
      const dialed = session.request({ ':method': 'CONNECT', ':protocol': 'websocket', ':path': '/' });
      server.once('stream', (stream) => stream.respond());
      const [[accepted]] = await Promise.all([once(server, 'stream'), once(dialed, 'response')]);
      const [ours, theirs] = role === 'server' ? [accepted, dialed] : [dialed, accepted];
      const transport = new Http2Transport(ours, '192.0.2.1');
      const events = new Arrivals();
      transport.listener = {
        onData(block, from, end) {
          events.add(block.bytes.toString('latin1', from, end));
          return end;
        },
        onPeerEnd: () => events.add('FIN'),
        onInputEnd() {},
        onWritten: () => events.add('written'),
        onClose: () => events.add('closed'),
      };
      const peer = new RawPeer(Object.assign(theirs, { setNoDelay() {} }), {});
      return { transport, events, peer, theirs };
    }
    return { open, theirSession: role === 'server' ? session : served };
  }

  it('takes END_STREAM as a FIN, after which it can still write', async () => {
    const { transport, events, peer } = await (await start()).open();
    peer.socket.end('hi');
    expect(await events.take(2)).toEqual(['hi', 'FIN']);
    const parts = [randomBytes(MIB + 5), randomBytes(3), randomBytes(MIB)];
    transport.write(parts);
    transport.end();
    expect((await peer.readToEnd()).equals(Buffer.concat(parts))).toBe(true);
    expect((await events.take(2)).sort()).toEqual(['closed', 'written']);
  });

  it("keeps no more than its own bytes of the session's reads while it is paused", async () => {
    const { open, theirSession } = await start();
    const { transport, peer } = await open();
    transport.pause();
    await peer.write(Buffer.alloc(64 * 1024));
    await peer.write(Buffer.from('tail'));
    await new Promise((resolve) => theirSession.ping(resolve));
    const next = once(transport.stream, 'data');
    transport.resume();
    const [chunk] = await next;
    expect(Buffer.from(chunk.buffer).toString()).toBe('tail');
  });

  it('resets its own stream with CANCEL', async () => {
    const { open } = await start();
    const { transport, events, peer, theirs } = await open();
    transport.destroy();
    await peer.closed;
    expect(theirs.rstCode).toBe(constants.NGHTTP2_CANCEL);
    expect(await events.next()).toBe('closed');
    await open();
  });

  it.each(['NO_ERROR', 'CANCEL', 'INTERNAL_ERROR', 'a lost session'])(
    'closes on %s, even while paused in the middle of a write',
    async (kind) => {
      const { open, theirSession } = await start();
      const { transport, events, peer, theirs } = await open();
      peer.stopReading();
      transport.pause();
      transport.write(Buffer.alloc(MIB));
      await peer.write(Buffer.alloc(80_000));
      if (kind === 'a lost session') theirSession.destroy();
      else if (kind === 'NO_ERROR') theirs.destroy();
      else theirs.close(constants[`NGHTTP2_${kind}`]);
      while ((await events.next()) !== 'closed');
      expect(events.all).not.toContain('written');
    },
  );

  // Node 20 loops for ever if this happens inside its callback for the first stream.
  it.each(['NO_ERROR', 'CANCEL'])('lets its listener end the session after a FIN and %s', async (kind) => {
    const { open } = await start();
    const [other, { transport, events, theirs }] = [await open(), await open()];
    const { session } = transport.stream;
    transport.listener.onClose = () => session.destroy();
    theirs.end();
    expect(await events.next()).toBe('FIN');
    await new Promise(setImmediate);
    theirs.close(constants[`NGHTTP2_${kind}`]);
    while ((await other.events.next()) !== 'closed');
  });

  it('leaves its session room for new streams while many are stalled', async () => {
    const { open } = await start();
    for (let count = 0; count < 60; count++) {
      const { transport, peer } = await open();
      peer.stopReading();
      transport.write(Buffer.alloc(MIB / 2));
    }
    const { transport, peer } = await open();
    transport.write(Buffer.alloc(MIB));
    await peer.read(MIB);
  });
});
