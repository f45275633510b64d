import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { HttpError } from '../../src/common/errors.js';
import { HeadReader, parseRequestHead, parseResponseHead } from '../../src/protocol/http-head.js';
import { anyChunkSizes, chunksOf, SEEDED, thrownBy } from './support.js';

const HEAD = 'GET /chat HTTP/1.1\r\nHost: a\r\nX-Name: caf\xe9\t1';
const headersOf = (lines) => parseRequestHead(`GET / HTTP/1.1\r\n${lines}`).headers;

function read(input, sizes = [input.length], maxBytes = 32_768, kind = 'request') {
  const reader = new HeadReader(maxBytes, kind);
  let taken = 0;
  try {
    for (const [chunk, start, end] of chunksOf(Buffer.from(input, 'latin1'), sizes)) {
      taken += reader.push(chunk, start, end) - start;
      chunk.fill(0);
      if (reader.text !== null) break;
    }
  } catch (error) {
    if (!(error instanceof HttpError)) throw error;
    return { status: error.status, message: error.message };
  }
  return { text: reader.text, rest: input.slice(taken) };
}

describe('HeadReader', () => {
  test.each(['', '\r\n'])(
    'finds the head behind %j in chunks of every size, and leaves the frame',
    (before) => {
      const input = `${before}${HEAD}\r\n\r\n\x81\x01\n`;
      for (let size = 1; size <= input.length; size++) {
        expect(read(input, [size])).toEqual({ text: HEAD, rest: '\x81\x01\n' });
      }
    },
  );

  test.each(['HTTP/1.1 101\nA: 1\n\n', '\nHTTP/1.1 101\r\nA: 1\n\r\n', '\r\nHTTP/1.1 101\nA: 1\r\n\n'])(
    'lets a lone LF end the lines of a response, but not of a request: %j',
    (head) => {
      for (let size = 1; size <= head.length + 2; size++) {
        expect(read(`${head}\r\n`, [size], 100, 'response')).toEqual({
          text: 'HTTP/1.1 101\r\nA: 1',
          rest: '\r\n',
        });
        expect(read(head, [size])).toMatchObject({ status: 400 });
      }
    },
  );

  test('waits for the last byte', () => {
    expect(read(`${HEAD}\r\n\r`)).toEqual({ text: null, rest: '' });
  });

  test.each([1, 1000, 40_000])('the limit is inclusive, in chunks of %d', (size) => {
    const longest = HEAD.padEnd(32_764, 'a');
    expect(read(`${longest}\r\n\r\nrest`, [size])).toEqual({ text: longest, rest: 'rest' });
    expect(read(`${longest}a\r\n\r\n`, [size])).toEqual({
      status: 431,
      message: expect.stringContaining('maxHeaderBytes (32768)'),
    });
  });

  test.each([
    ['GET / HTTP/1.1\n', 'CR LF'],
    ['GET /\rx', 'CR LF'],
    ['GET /\r\r', 'CR LF'],
    ['GET /\0', 'control'],
    ['\x16', 'TLS'],
  ])('refuses %j without waiting for more', (input, cause) => {
    expect(read(input)).toEqual({ status: 400, message: expect.stringContaining(cause) });
  });

  test.each(['request', 'response'])('any %s has one outcome under any chunking', (kind) => {
    const unit = fc.constantFrom('\r\n', '\r\n', '\r\n', 'a', 'Name: b', '\t', '\xff', ' ', '\r', '\n');
    fc.assert(
      fc.property(
        fc.string({ unit, minLength: 1, maxLength: 20 }),
        anyChunkSizes,
        fc.integer({ min: 1, max: 60 }),
        (input, sizes, limit) => {
          expect(read(input, sizes, limit, kind)).toEqual(read(input, undefined, limit, kind));
        },
      ),
      SEEDED,
    );
  });
});

describe('requests', () => {
  test('have a method, a target, a version and headers', () => {
    expect(parseRequestHead(HEAD)).toEqual({
      method: 'GET',
      target: '/chat',
      version: '1.1',
      headers: { host: 'a', 'x-name': 'caf\xe9\t1' },
    });
    expect(parseRequestHead('GET http://a/b?c HTTP/1.0')).toEqual({
      method: 'GET',
      target: 'http://a/b?c',
      version: '1.0',
      headers: {},
    });
  });

  test('values lose blanks at their ends, and nothing else', () => {
    expect(headersOf('A:\t b:c \t\r\nB:\r\nC:\xa0d\xa0')).toEqual({ a: 'b:c', b: '', c: '\xa0d\xa0' });
  });

  test('repeats are joined, in any case', () => {
    expect(headersOf('A: 1\r\nCookie: a=1\r\na: 2\r\nCOOKIE: b=2')).toEqual({
      a: '1, 2',
      cookie: 'a=1; b=2',
    });
  });

  test('__proto__ and constructor are ordinary names', () => {
    expect(Object.entries(headersOf('__proto__: a\r\nconstructor: b'))).toEqual([
      ['__proto__', 'a'],
      ['constructor', 'b'],
    ]);
    expect(headersOf('A: 1').constructor).toBeUndefined();
  });

  test.each([
    '',
    'GET /',
    'GET  / HTTP/1.1',
    'GET /a b HTTP/1.1',
    'GET / HTTP/1.1 ',
    'GET / http/1.1',
    'GET / HTTP/11',
    'G(T / HTTP/1.1',
    'GET /\x7f HTTP/1.1',
  ])('refuses the line %j', (line) => {
    expect(thrownBy(() => parseRequestHead(line))).toMatchObject({ status: 400 });
  });

  test.each([
    'A',
    'A\r\nB: 1',
    ': 1',
    'A : 1',
    ' A: 1',
    'A: 1\r\n folded',
    'A: 1\r\n\tB: 2',
    '\xe9: 1',
    'A: \x7f',
  ])('refuses the headers %j', (lines) => {
    expect(thrownBy(() => headersOf(lines))).toMatchObject({ status: 400 });
  });

  test.each([
    ['GET /chat', '"GET /chat"'],
    ['GET /?token=abc x HTTP/1.1', '"GET /..."'],
    ['GET /a;jsessionid=abc x HTTP/1.1', '"GET /a..."'],
    ['GET http://u:abc@h/ x HTTP/1.1', '"GET ..."'],
    ['GET //u:abc@h/', '"GET //u..."'],
    ['AUTH abc', '"AUTH ..."'],
    ['Authorization: Bearer abc', '"..."'],
    ['GET / HTTP/1.1\r\nAuthorization Bearer abc:', '"Authorization..."'],
    ['GET / HTTP/1.1\r\nCookie=abc; at=12:30', '"Cookie..."'],
    ['GET / HTTP/1.1\r\nCookie: a=1;\r\n b=abc:', '"..."'],
    ['GET / HTTP/1.1\r\nCookie: abc\x7f', 'cookie header'],
  ])('the refusal of %j shows no secret', (head, shown) => {
    const { message } = thrownBy(() => parseRequestHead(head));
    expect(message).toContain(shown);
    expect(message).not.toContain('abc');
  });
});

describe('responses', () => {
  test.each([
    ['HTTP/1.1 101 Switching Protocols', 101],
    ['HTTP/1.1 101', 101],
    ['HTTP/1.1 101 ', 101],
    ['HTTP/1.0 200 Connection established', 200],
    ['HTTP/1.1 403 Refus\xe9', 403],
  ])('reads %j', (line, status) => {
    expect(parseResponseHead(`${line}\r\nA: 1`)).toEqual({ status, headers: { a: '1' } });
  });

  test.each(['', 'HTTP/1.1', 'HTTP/1.1 10', 'HTTP/1.1 1010', 'HTTP/1.1 099', 'HTTP/2 200', 'SSH-2.0-x'])(
    'refuses %j',
    (line) => {
      expect(() => parseResponseHead(line)).toThrow('Not an HTTP status line');
    },
  );

  test('unfolds lines, and keeps cookies apart', () => {
    const head = 'HTTP/1.1 200\r\nA: 1\r\n \t2\r\nSet-Cookie: a=1; Expires=Thu, 01\r\nset-cookie: b=2';
    expect(parseResponseHead(head).headers).toEqual({
      a: '1 2',
      'set-cookie': ['a=1; Expires=Thu, 01', 'b=2'],
    });
  });
});
