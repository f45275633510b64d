import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { markHandled } from '../../src/common/waiting.js';
import { encodeFrame, FrameParser, Opcode } from '../../src/protocol/index.js';
import { PipeAdapter } from '../../src/rpc/pipe/adapter.js';
import { assertSame } from '../assertions.js';
import { mostly } from '../generators/choices.js';
import { cut, cuts } from '../generators/cuts.js';
import { mutate, mutations } from '../generators/mutations.js';
import { bytesOf, payload } from '../generators/payloads.js';
import { defineTarget } from '../target.js';

const MAX_BYTES = 10 * 2 ** 20;
const HEAD = Buffer.from('HTTP/1.1 101 Switching Protocols\r\n\r\n');

export const pipe = defineTarget({
  name: 'pipe',
  summary: "A pipe's messages become frames and back, and a bad length ends it at once",
  input: fc.record({
    incoming: fc.array(payload, { maxLength: 4 }),
    lastLength: mostly(
      fc.constant(undefined),
      fc.constantFrom(-(2 ** 31), -1, 0, 1, MAX_BYTES, MAX_BYTES + 1),
    ),
    mutations,
    outgoing: fc.array(fc.record({ payload, fragments: cuts, pings: fc.boolean() }), { maxLength: 3 }),
    cuts,
    pauses: fc.boolean(),
  }),
  async check({ incoming, lastLength, mutations, outgoing, cuts, pauses }) {
    const last = lastLength === undefined ? [] : [prefixOf(lastLength)];
    const wire = mutate(Buffer.concat([...incoming.map(bytesOf).map(framed), ...last]), mutations);
    const expected = model(wire);

    const written: Buffer[] = [];
    const socket = new Duplex({
      read() {},
      write(chunk, _encoding, done) {
        written.push(chunk);
        done();
      },
    });
    const adapter = new PipeAdapter(socket as Socket);
    const received = readFrames(adapter);
    const closed = markHandled(once(adapter, 'close'));

    const frames = outgoing.flatMap(({ payload, fragments, pings }) =>
      cut(bytesOf(payload), fragments).flatMap((piece, index, { length }) => [
        encodeFrame(index === 0 ? Opcode.text : Opcode.continuation, piece, { fin: index === length - 1 }),
        ...(pings && index === 0 ? [encodeFrame(Opcode.ping, Buffer.of(7))] : []),
      ]),
    );
    const [first, ...rest] = cut(Buffer.concat(frames), cuts);
    const sent = [Buffer.concat([HEAD, first]), ...rest];
    // In turns, so that pongs fall between the pieces of an incoming message.
    const chunks = cut(wire, cuts);
    if (pauses) adapter.pause();
    for (const [index, chunk] of sent.entries()) {
      await new Promise((resolve) => adapter.write(chunk, resolve));
      if (index < chunks.length - 1) socket.push(chunks[index]);
    }
    for (const chunk of chunks.slice(Math.min(sent.length, chunks.length - 1))) socket.push(chunk);
    await nextTurn();
    assert(
      adapter.readableLength <= adapter.readableHighWaterMark + longest(chunks) + 1024,
      'It read on while paused',
    );
    adapter.resume();
    await nextTurn();
    assert.equal(
      adapter.readableEnded,
      expected.end === 'bad length',
      'Only a bad length ends the input early',
    );
    socket.push(null);
    adapter.end();
    await closed;

    assertSame(received.messages, expected.messages, 'The messages are not those of the model');
    assert.equal(received.hasClose, expected.end === 'clean', 'Only an end between messages is clean');
    const pings = outgoing.filter(({ pings }) => pings).length;
    if (expected.end !== 'bad length') assert.equal(received.pongs, pings, 'Each ping gets one pong');
    // A pipe has no empty message.
    const messages = outgoing.map(({ payload }) => bytesOf(payload)).filter(({ length }) => length > 0);
    assert(Buffer.concat(written).equals(Buffer.concat(messages.map(framed))), 'The peer got other bytes');
    return expected.end;
  },
});

function model(wire: Buffer): { messages: Buffer[]; end: 'clean' | 'cut short' | 'bad length' } {
  const messages: Buffer[] = [];
  for (let rest = wire; rest.length > 0; ) {
    if (rest.length < 4) return { messages, end: 'cut short' };
    const length = rest.readInt32LE();
    if (length <= 0 || length > MAX_BYTES) return { messages, end: 'bad length' };
    if (rest.length < 4 + length) return { messages, end: 'cut short' };
    messages.push(rest.subarray(4, 4 + length));
    rest = rest.subarray(4 + length);
  }
  return { messages, end: 'clean' };
}

/** As the server does. Its parser throws for fragments out of order. */
function readFrames(adapter: Duplex) {
  const received = { messages: [] as Buffer[], pongs: 0, hasClose: false };
  const pieces: Buffer[] = [];
  let isFinal = false;
  const parser = new FrameParser(
    {
      onFrameStart(_opcode, _length, fin) {
        isFinal = fin;
      },
      onPayload(chunk, start, end, remaining) {
        pieces.push(chunk.subarray(start, end));
        if (isFinal && remaining === 0) received.messages.push(Buffer.concat(pieces.splice(0)));
      },
      onControlFrame(opcode) {
        if (opcode === Opcode.pong) received.pongs++;
        else received.hasClose = true;
      },
    },
    { masked: true },
  );
  adapter.on('data', (chunk: Buffer) => {
    try {
      parser.push(chunk, 0);
    } catch (error) {
      adapter.destroy(error as Error);
    }
  });
  return received;
}

function prefixOf(length: number): Buffer {
  return Buffer.of(length, length >> 8, length >> 16, length >> 24);
}

function framed(bytes: Buffer): Buffer {
  return Buffer.concat([prefixOf(bytes.length), bytes]);
}

function longest(chunks: Buffer[]): number {
  return Math.max(...chunks.map(({ length }) => length));
}
