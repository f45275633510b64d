import { describe, expect, test } from 'vitest';
import { liveBytes } from '../support/memory.js';
import { hex, Op } from '../support/raw-frames.js';
import { roles } from '../support/roles.js';
import { gate, KiB, MiB, noise, roundTrip, until } from '../support/traffic.js';
import {
  deflate,
  expectFailure,
  NO_TAKEOVER,
  openCompressed,
  prose,
  RSV1,
  sendCompressed,
  watchZlib,
} from './support.js';

const MAX_JOBS = 3;
const UNFINISHED = { rsv: RSV1, fin: false };
const ZEROS = deflate(Buffer.alloc(8 * MiB));
const LONG = deflate(noise(MiB));

/** Blocks that inflate to `count` times 8 MiB. */
function zeros(count) {
  const blocks = Buffer.concat([ZEROS, hex('00 00 ff ff')]);
  return Buffer.alloc(blocks.length * count, blocks).subarray(0, -4);
}

describe.each(roles)('resources, as a $name', (role) => {
  const openMany = (count, options) =>
    Promise.all(Array.from({ length: count }, () => openCompressed(role, options)));

  test('small messages stay out of the thread pool', async () => {
    const { connection, peer, events } = await openCompressed(role);
    const zlib = watchZlib();
    sendCompressed(peer, Op.text, deflate(prose(32 * KiB)));
    connection.send(await events.message.next());
    expect((await peer.readFrame()).rsv).toBe(RSV1);
    expect(zlib.callbacks).toBe(0);
  });

  test('large messages are deflated in the thread pool, a few at a time', async () => {
    const links = await openMany(10);
    const zlib = watchZlib();
    for (const { connection } of links) connection.send(noise(MiB));
    await Promise.all(links.map(({ peer }) => peer.readFrame()));
    expect(zlib.callbacks).toBeGreaterThanOrEqual(links.length);
    expect(zlib.peak).toBe(MAX_JOBS);
  });

  test('large messages are inflated in the thread pool, a few at a time', async () => {
    const links = await openMany(10);
    const zlib = watchZlib();
    for (const { peer } of links) sendCompressed(peer, Op.binary, ZEROS);
    for (const { events } of links) expect((await events.message.next()).bytes.length).toBe(8 * MiB);
    expect(zlib.callbacks).toBeGreaterThanOrEqual(links.length);
    // One more is the attempt to inflate a short input at once.
    expect(zlib.peak).toBeLessThanOrEqual(MAX_JOBS + 1);
  });

  test('readers that stall hold up no other connection, and get no more inflated', async () => {
    const { opened, open } = gate();
    const stalled = await openMany(MAX_JOBS + 1, { onStream: () => opened });
    const before = await liveBytes();
    for (const { peer } of stalled) sendCompressed(peer, Op.binary, zeros(16));
    for (const { events } of stalled) (await events.stream.next()).on('error', () => {});
    const { peer, events } = await openCompressed(role);
    sendCompressed(peer, Op.binary, ZEROS);
    expect((await events.message.next()).bytes.length).toBe(8 * MiB);
    expect((await liveBytes()) - before).toBeLessThan(48 * MiB);
    open();
  });

  test.each([NO_TAKEOVER, ''])('no zlib state is left between messages, with %j', async (parameters) => {
    const { connection, peer, events } = await openCompressed(role, {}, parameters);
    const zlib = watchZlib();
    for (const payload of [hex('f2 48 cd c9 c9 07 00'), ZEROS, LONG]) {
      sendCompressed(peer, Op.binary, payload);
      connection.send(await events.message.next());
      await peer.readFrame();
    }
    expect(zlib.callbacks).toBeGreaterThan(0);
    expect(zlib.open).toBe(0);
  });

  test('a close frees the zlib state of a half-sent message', async () => {
    const { peer, events } = await openCompressed(role);
    const zlib = watchZlib();
    peer.send(Op.binary, LONG, UNFINISHED);
    await roundTrip(peer);
    expect(zlib.open).toBe(1);
    peer.reset();
    await events.disconnect.next();
    expect(zlib.open).toBe(0);
  });

  test('connections that end during an inflation, or waiting for one, give their turn back', async () => {
    const links = await openMany(8, { maxMessageBytes: 1024 * MiB });
    const zlib = watchZlib();
    for (const { peer } of links) sendCompressed(peer, Op.binary, zeros(32));
    await until(() => zlib.callbacks > 10);
    for (const { connection } of links) connection.terminate();
    const { peer, events } = await openCompressed(role);
    sendCompressed(peer, Op.binary, ZEROS);
    expect((await events.message.next()).bytes.length).toBe(8 * MiB);
    await until(() => zlib.open === 0);
    expect(links.flatMap(({ events }) => events.error.all)).toEqual([]);
  });

  test('half-sent messages hold the bytes received, not what they inflate to', async () => {
    const links = await openMany(20, { maxMessageBytes: 16 * MiB });
    const payload = Buffer.concat([ZEROS, hex('00 00 ff ff'), deflate(noise(64 * KiB))]);
    const zlib = watchZlib();
    const before = await liveBytes();
    for (const { peer } of links) {
      peer.send(Op.binary, payload, UNFINISHED);
      await roundTrip(peer);
    }
    expect((await liveBytes()) - before).toBeLessThan(4 * links.length * payload.length + 2 * MiB);
    expect(zlib.open).toBe(0);
    links[0].peer.send(Op.continuation);
    expect((await links[0].events.message.next()).bytes.length).toBe(8 * MiB + 64 * KiB);
  });

  test.each([
    ['8 MiB', 1, true],
    ['a GiB', 128, true],
    ['a GiB, in a message that never ends', 128, false],
  ])('inflation stops at the limit on the way to %s', async (_, count, fin) => {
    const link = await openCompressed(role, { maxMessageBytes: MiB });
    const zlib = watchZlib();
    link.peer.send(Op.binary, zeros(count), { rsv: RSV1, fin });
    await expectFailure(link, 1009, 'ERR_MESSAGE_TOO_BIG');
    // A callback brings at most 128 KiB.
    expect(zlib.callbacks).toBeLessThan(16);
    await until(() => zlib.open === 0);
  });

  test('endless empty blocks take no memory', async () => {
    const { peer } = await openCompressed(role);
    const frame = peer.frame(Op.continuation, Buffer.alloc(5 * 200_000, hex('00 00 00 ff ff')), {
      fin: false,
    });
    peer.send(Op.binary, '', UNFINISHED);
    const before = await liveBytes();
    for (let count = 0; count < 40; count++) await peer.write(frame);
    await roundTrip(peer);
    expect((await liveBytes()) - before).toBeLessThan(8 * MiB);
  });

  test('endless final blocks close with 1008', async () => {
    const link = await openCompressed(role);
    const zlib = watchZlib();
    sendCompressed(link.peer, Op.binary, Buffer.alloc(100_000, hex('03 00')));
    await expectFailure(link, 1008, 'ERR_INVALID_DEFLATE');
    expect(zlib.created).toBeLessThan(1100);
  });

  test('so do a thousand in each message', async () => {
    const link = await openCompressed(role);
    const zlib = watchZlib();
    for (let count = 0; count < 20; count++)
      sendCompressed(link.peer, Op.binary, Buffer.alloc(2000, hex('03 00')));
    await expectFailure(link, 1008, 'ERR_INVALID_DEFLATE');
    expect(zlib.created).toBeLessThan(1200);
  });
});
