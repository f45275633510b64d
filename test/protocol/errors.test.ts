import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  ConnectionClosedError,
  escapeControls,
  HandshakeError,
  HttpError,
  ProtocolError,
  quote,
  UsageError,
  WebSocketError,
  wrapError,
} from '../../src/common/errors.js';
import { INVALID_ARGUMENT, SEEDED, thrownBy } from './support.js';

const cause = new WebSocketError('ERR_CONNECTION_LOST', 'Reset');
const closed = (changes) =>
  new ConnectionClosedError({ code: 1000, reason: '', wasClean: true, error: undefined, ...changes });

test.each([
  ['WebSocketError', new WebSocketError('ERR_PING_TIMEOUT', 'm', { cause }), { code: 'ERR_PING_TIMEOUT' }],
  ['UsageError', new UsageError('ERR_INVALID_STATE', 'm', { cause }), { code: 'ERR_INVALID_STATE' }],
  ['ProtocolError', new ProtocolError('ERR_INVALID_UTF8', 1007, 'm', { cause }), { closeCode: 1007 }],
  [
    'ConnectionClosedError',
    closed({ code: 1006, wasClean: false, error: cause }),
    { code: 'ERR_CONNECTION_CLOSED', closeCode: 1006, reason: '', wasClean: false },
  ],
  [
    'HandshakeError',
    new HandshakeError('ERR_HANDSHAKE_REFUSED', 'm', { status: 401, headers: { a: '1' } }, { cause }),
    { status: 401, headers: { a: '1' }, body: '' },
  ],
  [
    'HttpError',
    new HttpError(401, { body: 'm', headers: { A: '1' }, cause }),
    { code: 'ERR_HTTP', status: 401, body: 'm', headers: { A: '1' } },
  ],
])('a %s has its name, its fields and its cause', (name, error, fields) => {
  expect(error).toBeInstanceOf(WebSocketError);
  expect(error).toMatchObject({ name, ...fields });
  expect(error.cause).toBe(cause);
});

test('a ConnectionClosedError says why', () => {
  expect(closed({}).message).toBe('The connection closed with 1000');
  expect(closed({ reason: 'a\nb' }).message).toBe('The connection closed with 1000: "a\\nb"');
  expect(closed({ reason: 'a', error: cause }).message).toBe('The connection closed with 1000: Reset');
  expect('cause' in closed({})).toBe(false);
});

test('an HttpError needs only a status', () => {
  expect(new HttpError(403)).toMatchObject({ message: 'HTTP 403', body: '', headers: {} });
});

test.each([[101], [600], [401.5], ['401'], [401, { body: {} }]])(
  'an HttpError refuses %j (%#)',
  (...args) => {
    expect(thrownBy(() => new HttpError(...args))).toMatchObject(INVALID_ARGUMENT);
  },
);

test('escapes line ends, terminal codes and direction marks, and keeps other text', () => {
  expect(escapeControls('\r\n\x1b[2J\x7f\x9b\u2028\u2029\u202e é😀')).toBe(
    '\\u000d\\u000a\\u001b[2J\\u007f\\u009b\\u2028\\u2029\\u202e é😀',
  );
});

test('a quote is cut after 200 characters, and stays well formed', () => {
  expect(quote('a'.repeat(200))).toBe(`"${'a'.repeat(200)}"`);
  expect(quote(`${'a'.repeat(199)}😀`)).toBe(`"${'a'.repeat(199)}\\ud83d..."`);
});

test('a quote is one printable line that loses nothing', () => {
  const unit = fc
    .oneof(fc.nat(0xff), fc.integer({ min: 0x2000, max: 0x206f }), fc.nat(0xffff))
    .map((code) => String.fromCharCode(code));
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      expect(quote(text)).not.toMatch(/[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/u);
      expect(JSON.parse(quote(text))).toBe(text);
    }),
    SEEDED,
  );
});

test.each([
  [new Error('a\nb\n'), 'a\\u000ab'],
  ['text', 'text'],
  [new AggregateError([new Error('a'), new Error('b')]), 'a; b'],
  [runInNewContext('new Error("another realm")'), 'another realm'],
  [new Error(), 'a thrown object without a message'],
  [Object.create(null), 'a thrown object without a message'],
  [null, 'a thrown null without a message'],
  [undefined, 'a thrown undefined without a message'],
  [Symbol(), 'a thrown symbol without a message'],
])('wraps anything thrown (%#)', (thrown, detail) => {
  const error = wrapError('ERR_HANDLER_FAILED', 'onMessage threw', thrown);
  expect(error).toMatchObject({ code: 'ERR_HANDLER_FAILED', message: `onMessage threw: ${detail}` });
  expect(error.cause).toBe(thrown);
});

test("an HttpError takes its headers from a Map or from fetch's Headers", () => {
  const pairs = [
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ];
  expect(new HttpError(401, { headers: new Headers(pairs) }).headers).toEqual({
    'set-cookie': ['a=1', 'b=2'],
  });
  expect(new HttpError(401, { headers: new Map([['a', 'b']]) }).headers).toEqual({ a: ['b'] });
});
