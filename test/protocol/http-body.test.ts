import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BodyReader } from '../../src/protocol/http-body.js';
import { anyChunkSizes, anyText, chunksOf, SEEDED } from './support.js';

const CHUNKED = { 'transfer-encoding': 'chunked' };

function read(headers, input, sizes) {
  const reader = new BodyReader({ status: 403, headers });
  for (const range of chunksOf(Buffer.from(input), sizes)) reader.push(...range);
  return [reader.text, reader.isDone];
}

test.each([
  ['a declared length', { 'content-length': '3' }, '€ and more', '€', true],
  ['a body still short of its length', { 'content-length': '3' }, 'ab', 'ab', false],
  ['a length of 0', { 'content-length': '0' }, '', '', true],
  ['a repeated length', { 'content-length': '2, 2' }, 'abc', 'ab', true],
  ['lengths that differ', { 'content-length': '2, 22' }, 'abc', 'abc', false],
  ['a negative length', { 'content-length': '-1' }, 'abc', 'abc', false],
  ['no length', {}, 'abc', 'abc', false],
  ['chunks with extensions', CHUNKED, '1 ;a=b\r\nx\r\n0A\r\n0123456789\r\n0\r\n', 'x0123456789', true],
  ['chunks whose lines end in LF', CHUNKED, '1\nx\n2\nyz\n0\n', 'xyz', true],
  ['chunks without an end', CHUNKED, '1\r\nx\r\n', 'x', false],
  [
    'chunks, over a length',
    { 'transfer-encoding': 'Chunked', 'content-length': '0' },
    '1\r\nx\r\n0\r\n',
    'x',
    true,
  ],
  ['another coding, over a length', { 'transfer-encoding': 'x', 'content-length': '1' }, 'abc', 'abc', false],
  ['chunked before another coding', { 'transfer-encoding': 'chunked, x' }, 'abc', 'abc', false],
  ['a word in place of a size', CHUNKED, 'Bad request\r\nabc', '', true],
  ['a chunk longer than its size', CHUNKED, '1\r\nxabc\r\n0\r\n', 'x', true],
  ['an endless size line', CHUNKED, '0'.repeat(300), '', true],
])('reads %s', (_, headers, input, text, isDone) => {
  for (const size of [1, 1000]) expect(read(headers, input, [size])).toEqual([text, isDone]);
});

test.each([101, 103, 204, 304])('a %d has no body, whatever it declares', (status) => {
  expect(new BodyReader({ status, headers: { ...CHUNKED, 'content-length': '5' } }).isDone).toBe(true);
});

test.each([
  [{}, ''],
  [{ 'content-length': '9'.repeat(400) }, ''],
  [CHUNKED, 'ffffffffffffffffff\r\n'],
])('stops at 64 KiB (%#)', (headers, start) => {
  expect(read(headers, start + 'x'.repeat(70_000), [999])).toEqual(['x'.repeat(65_536), true]);
});

test('a chunked text survives any HTTP and TCP chunking', () => {
  fc.assert(
    fc.property(anyText, anyChunkSizes, anyChunkSizes, (text, httpSizes, tcpSizes) => {
      const parts = [...chunksOf(Buffer.from(text), httpSizes)].map(
        ([chunk, start, end]) =>
          `${(end - start).toString(16)}\r\n${chunk.toString('latin1', start, end)}\r\n`,
      );
      expect(read(CHUNKED, Buffer.from(`${parts.join('')}0\r\n\r\n`, 'latin1'), tcpSizes)).toEqual([
        text,
        true,
      ]);
    }),
    SEEDED,
  );
});
