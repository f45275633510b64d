import { Socket } from 'node:net';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { connect, UsageError } from '../../src/index.js';
import { failureOf, startStage } from './support.js';

async function refusalOf(url, options) {
  const { socketPath, expectNoCaller } = await startStage({ unix: true });
  const error = await failureOf(connect(url, { socketPath, ...options }));
  expect(error).toBeInstanceOf(UsageError);
  expect(inspect(error)).not.toMatch(/s3cret|73519/);
  await expectNoCaller();
  return error;
}

describe('a bad URL fails before anything is dialled', () => {
  test.each([
    ['', '"" is not a ws: or wss: URL'],
    ['localhost:8080', '"localhost:8080" is not'],
    ['/chat', '"/chat" is not'],
    ['ftp://localhost/', '"ftp://localhost/" is not'],
    ['ws://', 'is not'],
    ['ws:///chat', 'is not'],
    ['ws:/chat', 'is not'],
    ['ws:chat', 'is not'],
    ['ws://\\chat', 'is not'],
    ['ws://localhost:65536', 'is not'],
    ['ws://[::1', 'is not'],
    ['ws://[::1%]/?s3cret', 'An IPv6 zone is written'],
    ['ws://local host/', 'is not'],
    ['ws://localhost/#', 'Write # as %23'],
    ['ws://localhost/?token=a#s3cret', 'Write # as %23'],
    ['ws://localhost/a\r\nX-Evil: 1', 'CR or LF'],
    ['ws://local\thost/', 'a tab'],
    ['ws://a%3Ab:s3cret@localhost/', 'user name'],
    ['ws://a%0Ab:s3cret@localhost/', 'user name'],
    ['ftp://user:s3cret@localhost/a', '"ftp://...@localhost/a" is not'],
    ['user:s3cret@localhost', '"...@localhost" is not'],
    ['ws://user:s3cret/x@localhost/', '"ws://...@localhost/" is not'],
    ['ws://user:s3cret?x@localhost/', '"ws://..." is not'],
    ['ws://user:s3cret#x@localhost/', '"ws://..." is not'],
    ['ws://user:x@s3cret@localhost:port/', '"ws://...@localhost:port/" is not'],
    ['ftp://localhost/?token=s3cret', '"ftp://localhost/..." is not'],
    ['ftp://localhost/?token=a@s3cret', '"ftp://..." is not'],
    [undefined, 'a string or a URL'],
    [8080, 'a string or a URL'],
    [Object.create(null), 'a string or a URL'],
  ])('%j', async (url, text) => {
    const error = await refusalOf(url);
    expect(error.code).toBe('ERR_INVALID_ARGUMENT');
    expect(error.message).toContain(text);
  });
});

describe('a bad option fails before anything is dialled', () => {
  const auth = { username: 'user', password: 's3cret' };
  test.each([
    [{ protocol: 'chat' }, 'There is no option "protocol"'],
    [{ maxPayload: 1 }, 'Did you mean maxMessageBytes?'],
    [{ rejectUnauthorized: false }, 'tls: { rejectUnauthorized }'],
    [{ protocols: 'a, b' }, 'protocols must be'],
    [{ protocols: ['a', 'a'] }, 'protocols must be'],
    [{ protocols: [''] }, 'protocols must be'],
    [{ protocols: ['a, b'] }, 'protocols must be'],
    [{ headers: 'X-A: s3cret' }, 'headers must be'],
    [{ headers: ['X-A: s3cret'] }, 'an object or a Map'],
    [{ headers: Promise.resolve({}) }, 'headers must be'],
    [{ headers: { Upgrade: 'h2c' } }, 'belongs to the handshake'],
    [{ headers: { 'sec-websocket-protocol': 'chat' } }, 'See protocols'],
    [{ headers: { 'Content-Length': '5' } }, 'belongs to the handshake'],
    [{ headers: { Host: 'a', host: 'b' } }, 'set twice'],
    [{ headers: { Origin: 'a' }, origin: 'b' }, 'set twice'],
    [{ headers: { authorization: 's3cret' }, auth }, 'not both'],
    [{ cookies: 'id=s3cret' }, 'cookies must be'],
    [{ auth: 'user:s3cret' }, 'auth must be'],
    [{ auth: { username: 'user' } }, 'auth.password must be'],
    [{ auth: { ...auth, password: 73519 } }, 'auth.password must be'],
    [{ auth: { ...auth, username: 'a:b' } }, 'auth.username must be'],
    [{ socketPath: 1 }, 'socketPath must be'],
    [{ lookup: '127.0.0.1' }, 'lookup must be'],
    [{ family: 5 }, 'family must be'],
    [{ localAddress: 'eth0' }, 'localAddress must be'],
    [{ autoSelectFamily: 1 }, 'autoSelectFamily must be'],
    [{ autoSelectFamilyAttemptTimeout: 0 }, 'autoSelectFamilyAttemptTimeout must be'],
    [{ maxRedirects: -1 }, 'maxRedirects must be'],
    [{ handshakeTimeoutMs: 0 }, 'handshakeTimeoutMs must be'],
    [{ handshakeTimeoutMs: 2 ** 31 }, 'handshakeTimeoutMs must be'],
    [{ maxHeaderBytes: Number.NaN }, 'maxHeaderBytes must be'],
    [{ signal: new AbortController() }, 'signal must be'],
    [{ onMessage: 'log' }, 'onMessage must be'],
    [{ onMessage() {}, onStream() {} }, 'one consumer'],
    [{ tls: true }, 'tls must be'],
    [{ tls: { host: 'localhost' } }, 'tls.host cannot be set'],
    [{ tls: { port: 0 } }, 'tls.port cannot be set'],
    [{ tls: { path: '' } }, 'Use socketPath'],
    [{ tls: { socket: new Socket() } }, 'tls.socket cannot be set'],
    [{ tls: { timeout: 1 } }, 'Use handshakeTimeoutMs'],
    [{ tls: { servername: 1 } }, 'tls.servername must be'],
    [{ tls: { servername: '127.0.0.1' } }, 'never an IP address'],
    [{ tls: { session: 1 } }, 'tls.session must be'],
    [{ tls: { passphrase: 73519 } }, 'tls.passphrase must be'],
    [{ tls: { rejectUnauthorized: 'false' } }, 'tls.rejectUnauthorized must be'],
    [{ tls: { checkServerIdentity: false } }, 'tls.checkServerIdentity must be'],
    [{ tls: { key: 's3cret', cert: 'nonsense' } }, 'The tls options cannot be used'],
    [{ tls: { minVersion: 'TLSv9' } }, 'The tls options cannot be used'],
  ])('%#: $1', async (options, text) => {
    const error = await refusalOf('wss://localhost/bad', options);
    expect(error.code).toBe('ERR_INVALID_OPTION');
    expect(error.message).toContain(text);
  });

  test.each([[null], ['chat'], [['chat']]])('%j in place of the options', async (options) => {
    const { url, expectNoCaller } = await startStage();
    await expect(connect(url, options)).rejects.toThrow('The options must be an object');
    await expectNoCaller();
  });
});

test.each([{ headers: { 'Authorization: s3cret': '' } }, { cookies: { 'id=s3cret': '' } }])(
  'a value in the name of %j stays out of the error',
  async (options) => {
    expect((await refusalOf('ws://localhost/bad', options)).message).toMatch(/^"\w+\.\.\." is not/);
  },
);

describe.each(['\r', '\n', '\r\n', '\0'])('%j is refused, and nothing is written', (control) => {
  const text = `s3cret${control}X-Evil`;
  test.each([
    ['a header value', { headers: { 'X-A': text } }],
    ['one of several values', { headers: { 'X-A': ['fine', text] } }],
    ['a header name', { headers: new Map([[`X${control}A`, 's3cret']]) }],
    ['Host', { headers: { Host: text } }],
    ['origin', { origin: text }],
    ['a cookie value', { cookies: { id: text } }],
    ['a cookie name', { cookies: { [`i${control}d`]: 's3cret' } }],
    ['a subprotocol', { protocols: [text] }],
    ['a user name', { auth: { username: text, password: '' } }],
  ])('in %s', async (_place, options) => {
    expect((await refusalOf('ws://localhost/bad', options)).message).not.toContain(control);
  });
});
