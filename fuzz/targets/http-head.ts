import assert from 'node:assert/strict';
import fc from 'fast-check';
import { HttpError } from '../../src/index.js';
import { HeadReader, parseRequestHead, parseResponseHead } from '../../src/protocol/http-head.js';
import { assertSame } from '../assertions.js';
import { mostly, rarely } from '../generators/choices.js';
import { cut, cuts } from '../generators/cuts.js';
import { awkwardText, blanks, token } from '../generators/headers.js';
import { mutate, mutations } from '../generators/mutations.js';
import { attempt, defineTarget } from '../target.js';

export const httpHead = defineTarget({
  name: 'http-head',
  summary: 'Request and response heads: their fields, their end and their limit',
  input: fc.record({
    isRequest: fc.boolean(),
    hasEmptyLine: rarely,
    lineEnd: mostly(fc.constant('\r\n'), fc.constant('\n')),
    fields: fc.array(fc.tuple(token, blanks, awkwardText)),
    /** How far the limit is above the head's length. */
    room: mostly(fc.constant(1000), fc.integer({ min: -2, max: 1 })),
    mutations,
    cuts,
  }),
  check({ isRequest, hasEmptyLine, lineEnd, fields, room, mutations, cuts }) {
    const firstLine = isRequest ? 'GET /a?token=s3cret HTTP/1.1' : 'HTTP/1.1 101 Switching Protocols';
    const lines = fields.map(([name, blank, value]) => `${name}:${blank}${value}${blank}${lineEnd}`);
    const head = `${hasEmptyLine ? lineEnd : ''}${firstLine}${lineEnd}${lines.join('')}${lineEnd}`;
    const bytes = mutate(Buffer.from(`${head}\x81\0\r\n\r\n`, 'latin1'), mutations);
    const [whole, inPieces] = [[], cuts].map((lengths) =>
      attempt(HttpError, () => read(cut(bytes, lengths), isRequest, head.length + room)),
    );
    assertSame(inPieces, whole, 'Cutting the input changed the head');

    if (mutations.length === 0 && isRequest && lineEnd === '\n') {
      assert(whole instanceof HttpError, "A request's lines must end in CR LF");
    } else if (mutations.length === 0 && room < 0) {
      assert(whole instanceof HttpError && whole.status === 431, 'A head over the limit must get 431');
    } else if (mutations.length === 0) {
      const headers: Record<string, string> = Object.create(null);
      for (const [spelling, , padded] of fields) {
        const [name, value] = [spelling.toLowerCase(), padded.replace(/^[ \t]+|[ \t]+$/g, '')];
        headers[name] = name in headers ? `${headers[name]}, ${value}` : value;
      }
      assertSame(whole, { headers, length: head.length }, 'The head is not the one that was sent');
    }
    if (whole instanceof HttpError) {
      assert(!whole.message.includes('=s3cret'), 'The error shows the query');
      return String(whole.status);
    }
    assert.doesNotMatch(Object.entries(whole?.headers ?? {}).join(), /[\0\r\n]/);
    return whole === null ? 'unfinished' : 'accepted';
  },
});

function read(chunks: Buffer[], isRequest: boolean, maxBytes: number) {
  const reader = new HeadReader(maxBytes, isRequest ? 'request' : 'response');
  let length = 0;
  for (const chunk of chunks) {
    length += reader.push(chunk, 0, chunk.length);
    // The library reads every chunk into the same buffer.
    chunk.fill(0);
    if (reader.text === null) continue;
    return { headers: (isRequest ? parseRequestHead : parseResponseHead)(reader.text).headers, length };
  }
  return null;
}
