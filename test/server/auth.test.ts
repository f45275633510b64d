import { hash } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { Nonces } from '../../src/server/admission/nonces.js';
import { dial, startServer } from '../support/endpoints.js';
import { askUpgrade, statusOf, useFakeClock } from './support.js';

const users = { ada: 'lovelace', zoë: 'café' };

function basic(pair) {
  return { Authorization: `Basic ${Buffer.from(pair).toString('base64')}` };
}

async function nonceFrom(port) {
  return /nonce="(.+?)"/.exec((await askUpgrade(port)).headers['www-authenticate'])[1];
}

/** Computed without anything from src/. `changes` alters the header after the hash is taken. */
function digest(given, changes = {}) {
  const defaults = { username: 'ada', realm: 'WebSocket', uri: '/', algorithm: 'SHA-256', nc: '00000001' };
  const { password = 'lovelace', ...fields } = { ...defaults, cnonce: 'c', qop: 'auth', ...given };
  const { username, realm, uri, algorithm, nonce, nc, cnonce } = fields;
  const of = (text) => hash(algorithm.replace('-', ''), text);
  const response = of(
    `${of(`${username}:${realm}:${password}`)}:${nonce}:${nc}:${cnonce}:auth:${of(`GET:${uri}`)}`,
  );
  const sent = Object.entries({ ...fields, response, ...changes }).filter(([, value]) => value !== undefined);
  return { Authorization: `Digest ${sent.map(([name, value]) => `${name}="${value}"`).join(', ')}` };
}

describe.each(['basic', 'digest'])('%s', (scheme) => {
  test.each([
    ['an object', users],
    ['a Map', new Map(Object.entries(users))],
    ['a function', async (name) => users[name]],
  ])('takes its users from %s', async (_name, source) => {
    const onUpgrade = vi.fn((request) => request.username);
    const { url, events } = await startServer({ auth: { scheme, users: source }, onUpgrade });
    for (const [username, password] of [
      ['ada', 'wrong'],
      ['ada', ''],
      ['nobody', ''],
      ['__proto__', '[object Object]'],
      ['constructor', String(Object)],
    ]) {
      await expect(dial(url, { auth: { username, password } })).rejects.toMatchObject({ status: 401 });
    }
    expect(onUpgrade).not.toHaveBeenCalled();
    await dial(`${url}/a?b=c`, { auth: { username: 'zoë', password: 'café' } });
    expect((await events.connect.next()).data).toBe('zoë');
  });

  test('__proto__ is an ordinary user name', async () => {
    const { url, events } = await startServer({ auth: { scheme, users: JSON.parse('{"__proto__":"p"}') } });
    await dial(url, { auth: { username: '__proto__', password: 'p' } });
    expect((await events.connect.next()).request.username).toBe('__proto__');
  });

  test('a failing lookup is a 500 that tells the peer nothing', async () => {
    const failure = new Error('database down');
    const { url, events } = await startServer({ auth: { scheme, users: () => Promise.reject(failure) } });
    const refusal = await dial(url, { auth: { username: 'a', password: 'b' } }).catch((error) => error);
    expect(refusal).toMatchObject({ status: 500, body: 'Internal Server Error' });
    expect(await events.error.next()).toBe(failure);
  });

  test('a challenge leaves the slots to its answer', async () => {
    const { url } = await startServer({ auth: { scheme, users }, maxConnections: 1, maxConnectionsPerIp: 1 });
    expect((await dial(url, { auth: { username: 'ada', password: 'lovelace' } })).state).toBe('open');
  });
});

describe('Basic', () => {
  test('challenges with its realm', async () => {
    const { port } = await startServer({ auth: { scheme: 'basic', realm: 'a "b"', users } });
    const { headers } = await askUpgrade(port);
    expect(headers['www-authenticate']).toBe('Basic realm="a \\"b\\"", charset="UTF-8"');
  });

  test.each([
    [basic('zoë:cafe\u0301'), 101],
    [{ Authorization: `bAsIc  ${btoa('ada:lovelace')}` }, 101],
    [{ Authorization: `Bearer ${btoa('ada:lovelace')}` }, 401],
    [{ Authorization: 'Basic' }, 401],
    [{ ...basic('ada:lovelace'), authorization: 'Basic YTpi' }, 401],
  ])('%j gets %i', async (headers, status) => {
    const { port } = await startServer({ auth: { scheme: 'basic', users } });
    expect(await statusOf(port, headers)).toBe(status);
  });

  test('verify must say true, and sees no control characters in a name', async () => {
    const verify = vi.fn(async (_name, password) => password === 'right' || 'truthy');
    const { port } = await startServer({ auth: { scheme: 'basic', verify } });
    expect(await statusOf(port, basic('a\r\n:right'))).toBe(401);
    expect(verify).not.toHaveBeenCalled();
    expect(await statusOf(port, basic('a:wrong'))).toBe(401);
    expect(await statusOf(port, basic('a:right'))).toBe(101);
  });

  test('verify sees a password of raw bytes, in a buffer that holds nothing else but the name', async () => {
    const key = Buffer.from('0001028899ff', 'hex');
    const verify = vi.fn((_name, _password, _request, bytes) => bytes.equals(key));
    const { port } = await startServer({ auth: { scheme: 'basic', verify } });
    expect(await statusOf(port, basic(Buffer.concat([Buffer.from('cp1:'), key])))).toBe(101);
    const [name, password, , bytes] = verify.mock.calls[0];
    expect([name, password, bytes.buffer.byteLength]).toEqual(['cp1', key.toString('latin1'), 10]);
  });

  test('users takes no raw bytes for the text that they resemble', async () => {
    const { port } = await startServer({ auth: { scheme: 'basic', users: { a: '\ufffd', b: 'ÿ' } } });
    for (const name of 'ab')
      expect(await statusOf(port, basic(Buffer.from(`${name}:\xff`, 'latin1')))).toBe(401);
  });
});

describe('Digest', () => {
  const startDigest = (options) => startServer({ auth: { scheme: 'digest', users, ...options } });
  const isStale = ({ status, headers }) =>
    status === 401 && headers['www-authenticate'].includes('stale=true');

  test('offers SHA-256 before MD5, and only what algorithms lists', async () => {
    const offers = async ({ port }) => (await askUpgrade(port)).text.match(/(?<=algorithm=)[\w-]+/g);
    expect(await offers(await startDigest())).toEqual(['SHA-256', 'MD5']);
    const { port } = await startDigest({ algorithms: ['SHA-256'] });
    expect(await offers({ port })).toEqual(['SHA-256']);
    expect(await statusOf(port, digest({ nonce: await nonceFrom(port), algorithm: 'MD5' }))).toBe(401);
  });

  test.each([
    ['SHA-256', 101, {}, {}],
    ['MD5', 101, { algorithm: 'MD5' }, {}],
    ['MD5 by default', 101, { algorithm: 'MD5' }, { algorithm: undefined }],
    ['an absolute uri', 101, { uri: 'http://127.0.0.1/' }, {}],
    [
      'username*',
      101,
      { username: 'zoë', password: 'café' },
      { username: undefined, 'username*': "UTF-8''zo%C3%AB" },
    ],
    ['both kinds of name', 401, {}, { 'username*': "UTF-8''ada" }],
    ['a broken username*', 401, {}, { username: undefined, 'username*': "UTF-8''%" }],
    ['another realm', 401, { realm: 'other' }, {}],
    ['another uri', 400, { uri: '/other' }, {}],
    ['a hash over another uri', 401, { uri: '/other' }, { uri: '/' }],
    ['no qop', 401, {}, { qop: undefined }],
    ['a count of zero', 401, { nc: '00000000' }, {}],
    ['an unknown algorithm', 401, {}, { algorithm: '__proto__' }],
    ['no response', 401, {}, { response: undefined }],
  ])('%s gets %i', async (_name, status, given, changes) => {
    const { port } = await startDigest();
    expect(await statusOf(port, digest({ nonce: await nonceFrom(port), ...given }, changes))).toBe(status);
  });

  test('a name with control characters is not looked up', async () => {
    const lookUp = vi.fn(() => 'lovelace');
    const { port } = await startDigest({ users: lookUp });
    const changes = { username: undefined, 'username*': "UTF-8''a%0A" };
    expect(await statusOf(port, digest({ nonce: await nonceFrom(port), username: 'a\n' }, changes))).toBe(
      401,
    );
    expect(lookUp).not.toHaveBeenCalled();
  });

  test('an answer works once, even when its copies race', async () => {
    const { port } = await startDigest({
      users: (name) => new Promise((done) => setImmediate(done, users[name])),
    });
    const nonce = await nonceFrom(port);
    const answers = await Promise.all([1, 2, 3].map(() => askUpgrade(port, digest({ nonce }))));
    expect(answers.map(({ status }) => status).sort()).toEqual([101, 401, 401]);
    expect(await statusOf(port, digest({ nonce: `${nonce}=` }))).toBe(401);
    expect(await statusOf(port, digest({ nonce, nc: '00000002' }))).toBe(101);
  });

  test("another server's nonce is no use", async () => {
    const nonce = await nonceFrom((await startDigest()).port);
    expect(isStale(await askUpgrade((await startDigest()).port, digest({ nonce })))).toBe(true);
  });

  test('a nonce expires, which only the right password is told', async () => {
    useFakeClock();
    const { port } = await startDigest({ nonceLifetimeMs: 1000 });
    const nonce = await nonceFrom(port);
    vi.advanceTimersByTime(999);
    expect(await statusOf(port, digest({ nonce }))).toBe(101);
    vi.advanceTimersByTime(1);
    expect(isStale(await askUpgrade(port, digest({ nonce, nc: '00000002' })))).toBe(true);
    expect(isStale(await askUpgrade(port, digest({ nonce, password: 'wrong' })))).toBe(false);
  });

  test('only 10,000 nonces are remembered, and a forgotten one is refused', () => {
    useFakeClock();
    const nonces = new Nonces(60_000);
    const useNew = () => {
      vi.advanceTimersByTime(1);
      const nonce = nonces.issue();
      return nonces.use(nonce, 1) && nonce;
    };
    const used = Array.from({ length: 10_000 }, useNew);
    expect(used).not.toContain(false);
    expect(nonces.use(used[0], 2)).toBe(true);
    useNew();
    expect([nonces.use(used[0], 1), nonces.use(used[0], 3), nonces.use(used[1], 2)]).toEqual([
      false,
      false,
      true,
    ]);
  });
});

test('a new nonce is good after the clock has jumped back', () => {
  useFakeClock();
  const nonces = new Nonces(1000);
  for (let round = 0; round < 2; round++) {
    vi.advanceTimersByTime(3_600_000);
    nonces.use(nonces.issue(), 1);
  }
  vi.useRealTimers();
  expect(nonces.use(nonces.issue(), 1)).toBe(true);
});
