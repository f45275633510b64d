import { describe, expect, test } from 'vitest';
import {
  checkUpgradeRequest,
  checkUpgradeResponse,
  formatUpgradeRequest,
  formatUpgradeResponse,
  isReservedHeader,
  parseOfferedProtocols,
} from '../../src/protocol/handshake.js';
import { formatHeader } from '../../src/protocol/header-values.js';
import { parseRequestHead, parseResponseHead } from '../../src/protocol/http-head.js';
import { thrownBy } from './support.js';

// The example of RFC 6455, 1.3.
const KEY = 'dGhlIHNhbXBsZSBub25jZQ==';
const ACCEPT = 's3pPLMBiTxaQ9kYGzzhZRbK+xOo=';
const UPGRADE = { Upgrade: 'websocket', Connection: 'Upgrade' };
const REQUEST = { Host: 'example.com', ...UPGRADE, 'Sec-WebSocket-Key': KEY, 'Sec-WebSocket-Version': '13' };
const RESPONSE = { ...UPGRADE, 'Sec-WebSocket-Accept': ACCEPT };
const NEGOTIATED = { 'Sec-WebSocket-Protocol': 'chat', 'Sec-WebSocket-Extensions': 'permessage-deflate' };

/** A header whose value is `[]` is left out. */
const head = (line, headers) =>
  `${line}\r\n${Object.entries(headers)
    .map((entry) => formatHeader(...entry))
    .join('')}\r\n`;

describe('a server', () => {
  const check = (changes, line = 'GET / HTTP/1.1') =>
    checkUpgradeRequest(parseRequestHead(head(line, { ...REQUEST, ...changes }).slice(0, -4)));

  test.each([
    {},
    { Connection: 'keep-alive, Upgrade' },
    { Connection: ['keep-alive', 'upgrade'] },
    { Upgrade: 'WebSocket' },
    { Upgrade: 'h2c, websocket' },
    { Upgrade: [], UPGRADE: 'websocket' },
    { Host: '[::1]:8080' },
    { Host: '127.0.0.1:80' },
    { Host: 'my_service' },
    { Host: '' },
    { Host: ':8080' },
    { Host: '::1' },
    { Host: 'fd00:1::1:8081' },
    { Host: '::ffff:192.0.2.1:80' },
    { Host: 'fe80::1%eth0:80' },
    { Host: '[fe80::1%25eth0]:80' },
    { Host: 'unix:/tmp/a.sock' },
    { Host: '/tmp/my app.sock:80' },
    { 'Content-Length': '0' },
  ])('accepts %j', (changes) => {
    expect(check(changes)).toBe(KEY);
  });

  test.each([
    ['Host', []],
    ['Host', ['', '']],
    ['Host', ['unix:/a', 'b']],
    ['Host', ['a', 'b']],
    ['Host', 'user@a'],
    ['Host', 'a/b'],
    ['Host', 'a:http'],
    ['Connection', []],
    ['Connection', 'keep-alive'],
    ['Sec-WebSocket-Key', []],
    ['Sec-WebSocket-Key', [KEY, KEY]],
    ['Sec-WebSocket-Key', KEY.slice(0, -2)],
    ['Sec-WebSocket-Key', `AAAA${KEY}`],
    ['Sec-WebSocket-Key', `*${KEY.slice(1)}`],
  ])('answers 400 to %s: %j, and names the header', (name, value) => {
    expect(thrownBy(() => check({ [name]: value }))).toMatchObject({
      status: 400,
      body: expect.stringContaining(name),
    });
  });

  test.each([
    { 'Content-Length': '5' },
    { 'Content-Length': ['0', '5'] },
    { 'Transfer-Encoding': 'chunked' },
  ])('answers 400 to the body of %j', (changes) => {
    expect(thrownBy(() => check(changes))).toMatchObject({
      status: 400,
      body: expect.stringContaining('body'),
    });
  });

  test.each([[[]], ['8'], ['14'], ['013'], [['13', '13']]])('answers 426 to the version %j', (version) => {
    expect(thrownBy(() => check({ 'Sec-WebSocket-Version': version }))).toMatchObject({
      status: 426,
      headers: { 'Sec-WebSocket-Version': '13' },
    });
  });

  test.each([[[]], ['h2c'], ['websockets']])('answers 426 to Upgrade: %j', (Upgrade) => {
    expect(thrownBy(() => check({ Upgrade }))).toMatchObject({
      status: 426,
      headers: { Upgrade: 'websocket' },
    });
  });

  test.each([
    ['POST / HTTP/1.1', { status: 405, headers: { Allow: 'GET' } }],
    ['get / HTTP/1.1', { status: 405 }],
    ['GET / HTTP/1.0', { status: 400 }],
    ['GET / HTTP/2.0', { status: 400 }],
  ])('refuses %s', (line, answer) => {
    expect(thrownBy(() => check({}, line))).toMatchObject(answer);
  });

  test('reads subprotocols in order, with their case', () => {
    expect(parseOfferedProtocols('v2.Chat,, __proto__')).toEqual(['v2.Chat', '__proto__']);
    expect(parseOfferedProtocols(undefined)).toEqual([]);
    expect(parseOfferedProtocols('')).toEqual([]);
  });

  test.each(['a b', '"a"', 'a, b;c'])('answers 400 to the subprotocols %j', (header) => {
    expect(thrownBy(() => parseOfferedProtocols(header))).toMatchObject({ status: 400 });
  });

  test('sends the usual capitals, and only what was agreed', () => {
    const line = 'HTTP/1.1 101 Switching Protocols';
    expect(formatUpgradeResponse(KEY, '', '', '')).toBe(head(line, RESPONSE));
    expect(formatUpgradeResponse(KEY, 'chat', 'permessage-deflate', 'A: 1\r\n')).toBe(
      head(line, { ...RESPONSE, ...NEGOTIATED, A: '1' }),
    );
  });
});

describe('a client', () => {
  const offer = { key: KEY, protocols: ['chat', 'v2'], extensions: 'permessage-deflate' };
  const check = (changes) =>
    checkUpgradeResponse(
      parseResponseHead(head('HTTP/1.1 101', { ...RESPONSE, ...changes }).slice(0, -4)),
      offer,
    );

  test('sends the usual capitals, and only what it offers', () => {
    const format = (changes) =>
      formatUpgradeRequest('/a?b', { ...offer, ...changes }, 'Host: example.com\r\n');
    const line = 'GET /a?b HTTP/1.1';
    expect(format({ protocols: [], extensions: '' })).toBe(head(line, REQUEST));
    expect(format({})).toBe(head(line, { ...REQUEST, ...NEGOTIATED, 'Sec-WebSocket-Protocol': 'chat, v2' }));
  });

  test.each([
    [{}, ''],
    [{ Upgrade: 'WebSocket', Connection: 'keep-alive, UPGRADE' }, ''],
    [{ 'Content-Length': '5', 'Transfer-Encoding': 'chunked' }, ''],
    [{ 'Sec-WebSocket-Protocol': 'v2' }, 'v2'],
    [{ Upgrade: ['websocket', 'WebSocket'], Connection: ['Upgrade', 'upgrade'] }, ''],
    [{ 'Sec-WebSocket-Accept': [ACCEPT, ACCEPT], 'Sec-WebSocket-Protocol': ['v2', 'v2'] }, 'v2'],
  ])('accepts %j', (changes, protocol) => {
    expect(check(changes)).toBe(protocol);
  });

  test.each([
    ['Upgrade', [], 'Upgrade header is missing'],
    ['Upgrade', 'websocket, h2c', 'Upgrade header is "websocket, h2c"'],
    ['Connection', [], 'Connection'],
    ['Connection', 'close\x9b', 'Connection header is "close\\u009b"'],
    ['Sec-WebSocket-Accept', [], 'Accept'],
    ['Sec-WebSocket-Accept', ACCEPT.toLowerCase(), `Accept header is "${ACCEPT.toLowerCase()}"`],
    ['Sec-WebSocket-Accept', [ACCEPT, 'another'], 'Accept'],
    ['Sec-WebSocket-Protocol', 'CHAT', '"CHAT"'],
    ['Sec-WebSocket-Protocol', ['chat', 'v2'], '"chat, v2"'],
  ])('refuses %s: %j', (name, value, cause) => {
    expect(thrownBy(() => check({ [name]: value }))).toMatchObject({
      name: 'HandshakeError',
      code: 'ERR_HANDSHAKE_INVALID',
      status: 101,
      message: expect.stringContaining(cause),
    });
  });

  test('does not quote a token that it offered as a subprotocol', () => {
    const protocols = ['bearer', 'eyJhbGciOiJIUzI1NiJ9.e30.abc'];
    const headers = { ...RESPONSE, 'Sec-WebSocket-Protocol': protocols };
    const response = parseResponseHead(head('HTTP/1.1 101', headers).slice(0, -4));
    expect(() => checkUpgradeResponse(response, { ...offer, protocols })).toThrow('"bearer, ..."');
  });
});

test('the headers of the handshake and of a body are reserved', () => {
  const reserved = ['Upgrade', 'CONNECTION', 'content-length', 'Transfer-Encoding', 'Sec-WebSocket-Accept'];
  expect(
    [...reserved, 'Upgrade-Insecure-Requests', 'X-Connection', 'Cookie'].filter(isReservedHeader),
  ).toEqual(reserved);
});
