import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { openCompressed } from '../compression/support.js';
import { ECHO } from '../support/endpoints.js';
import { hex, Op } from '../support/raw-frames.js';
import { PULL } from '../support/recorder.js';
import { roles } from '../support/roles.js';
import { gate, KiB, MiB, noise, roundTrip } from '../support/traffic.js';

const transfer = (bytes) => structuredClone(bytes, { transfer: [bytes.buffer] });

describe.each(roles)('a Message, as a $name', (role) => {
  async function receive(opcode, payload) {
    const { peer, events } = await role.withRawPeer();
    peer.send(opcode, payload);
    return events.message.next();
  }

  test('gives a text in every form', async () => {
    const message = await receive(Op.text, '{"a":"é"}');
    expect(message.isText).toBe(true);
    expect(message.bytes).toEqual(Buffer.from('{"a":"é"}'));
    expect([message.text, `${message}`]).toEqual(['{"a":"é"}', '{"a":"é"}']);
    expect(message.json()).toEqual({ a: 'é' });
    expect(inspect(message)).toBe(`Message '{"a":"é"}'`);
  });

  test('gives binary data unchecked', async () => {
    const message = await receive(Op.binary, hex('ff 00 41'));
    expect(message.isText).toBe(false);
    expect(message.bytes).toEqual(hex('ff 00 41'));
    expect(message.text).toBe('\ufffd\0A');
  });

  test('keeps a byte order mark', async () => {
    expect((await receive(Op.text, hex('ef bb bf 41'))).text).toBe('\ufeffA');
  });

  test('names the fault when json() finds none', async () => {
    const message = await receive(Op.text, '{');
    const error = { code: 'ERR_INVALID_JSON', cause: expect.any(SyntaxError) };
    expect(() => message.json()).toThrow(expect.objectContaining(error));
  });

  test('stays valid while later ones arrive, and has a buffer of its own', async () => {
    const { peer, events } = await role.withRawPeer();
    const lengths = [1, 0, 7, 4096, 4097, 3, 70_000, 100, MiB, 5, 300_000, 9];
    for (const [seed, length] of lengths.entries()) peer.send(Op.binary, noise(length, seed));
    for (const [seed, { bytes }] of (await events.message.take(lengths.length)).entries()) {
      expect(bytes.equals(noise(lengths[seed], seed))).toBe(true);
      expect(bytes.buffer.byteLength).toBe(bytes.length);
    }
  });

  test('survives the transfer of another one to a worker', async () => {
    const { peer, events } = await role.withRawPeer();
    for (const text of ['a', 'b', 'c']) peer.send(Op.text, text);
    const messages = await events.message.take(3);
    transfer(messages[1].bytes);
    expect(messages.map(String)).toEqual(['a', 'b', 'c']);
  });

  test('is sent with the changes made to its bytes', async () => {
    const { connection, peer, events } = await role.withRawPeer();
    peer.send(Op.text, 'abc');
    const message = await events.message.next();
    message.bytes.write('x');
    connection.send(message);
    expect(await peer.readText()).toBe('xbc');
  });

  test.each([false, true])('cannot be sent after its transfer (compression: %s)', async (compress) => {
    const { connection, peer, events } = await (compress ? openCompressed(role) : role.withRawPeer());
    peer.send(Op.binary, noise(5 * KiB));
    const message = await events.message.next();
    const { bytes } = message;
    const view = new DataView(bytes.buffer);
    transfer(bytes);
    const error = (code) =>
      expect.objectContaining({ code, message: expect.stringContaining('transferred') });
    expect(() => connection.send(message)).toThrow(error('ERR_MESSAGE_EXPIRED'));
    expect(() => message.text).toThrow(error('ERR_MESSAGE_EXPIRED'));
    for (const data of [bytes, bytes.buffer, view]) {
      expect(() => connection.send(data)).toThrow(error('ERR_INVALID_ARGUMENT'));
    }
    connection.send('still here', { compress: false });
    await connection.drain();
    expect(await peer.readText()).toBe('still here');
  });

  test('is its text or its Buffer in JSON', async () => {
    expect(JSON.stringify(await receive(Op.text, 'hé'))).toBe('"hé"');
    expect(JSON.stringify(await receive(Op.binary, 'hi'))).toBe(JSON.stringify(Buffer.from('hi')));
  });
});

describe.each(roles)('borrowMessages, as a $name', (role) => {
  test.each([0, 100, 70_000, MiB])('lends %i bytes for long enough to send them', async (length) => {
    const { peer } = await role.withRawPeer({ ...ECHO, borrowMessages: true });
    for (const seed of [0, 1, 2]) peer.send(Op.binary, noise(length, seed));
    for (const [seed, { payload }] of (await peer.readFrames(3)).entries()) {
      expect(payload.equals(noise(length, seed))).toBe(true);
    }
  });

  test('makes late use an error that names the option', async () => {
    const { connection, peer, events } = await role.withRawPeer({ borrowMessages: true });
    peer.send(Op.text, 'gone');
    const message = await events.message.next();
    const expired = { code: 'ERR_MESSAGE_EXPIRED', message: expect.stringContaining('borrowMessages') };
    for (const use of [
      () => message.bytes,
      () => message.text,
      () => message.json(),
      () => connection.send(message),
    ]) {
      expect(use).toThrow(expect.objectContaining(expired));
    }
    expect(connection.bufferedBytes).toBe(0);
    expect(await roundTrip(peer)).toEqual([]);
  });

  test('keeps the messages that wait behind a promise intact', async () => {
    const { opened, open } = gate();
    const { peer } = await role.withRawPeer({ ...ECHO, borrowMessages: true, onConnect: () => opened });
    for (const text of ['one', 'two']) {
      peer.send(Op.text, text);
      await roundTrip(peer);
    }
    open();
    expect([await peer.readText(), await peer.readText()]).toEqual(['one', 'two']);
  });

  test('lends nothing to a pull', async () => {
    const { connection, peer } = await role.withRawPeer({ ...PULL, borrowMessages: true });
    peer.send(Op.text, 'kept');
    const message = await connection.receive();
    await roundTrip(peer);
    expect(message.text).toBe('kept');
  });
});

test('bytes that read as NaN, or as -0, are relayed bit for bit', async () => {
  const { peer } = await roles[0].withRawPeer(ECHO);
  const payload = hex(
    ['0000000000000080', '0100000000000000', '010000000000f07f', 'ffffffffffffffff'].join(''),
  );
  peer.send(Op.binary, payload);
  expect((await peer.readFrame()).payload).toEqual(payload);
});
