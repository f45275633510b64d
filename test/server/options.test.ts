import { describe, expect, test, vi } from 'vitest';
import { HttpError, WebSocketServer } from '../../src/index.js';
import { ECHO, listen } from '../support/endpoints.js';
import { askUpgrade, statusOf, usageError } from './support.js';

test.each([
  [null, 'The options must be an object'],
  [8080, 'The options must be an object'],
  [{ port: 8080 }, 'listen({ port })'],
  [{ maxPayload: 1 }, 'Did you mean maxMessageBytes?'],
  [{ onMesage() {} }, 'There is no option "onMesage"'],
  [{ constructor: 1 }, 'There is no option "constructor"'],
  [{ guard: true }, 'guard must be a function'],
  [{ guard: null }, 'guard must be a function'],
  [{ onUpgrade: true }, 'onUpgrade must be a function'],
  [{ onConnect: null }, 'onConnect must be a function'],
  [{ onMessage() {}, onStream() {} }, 'onMessage or onStream'],
  [{ maxMessageBytes: 0 }, 'maxMessageBytes must be'],
  [{ maxMessageBytes: '1024' }, 'maxMessageBytes must be'],
  [{ maxBufferedBytes: -1 }, 'maxBufferedBytes must be'],
  [{ maxHeaderBytes: Number.POSITIVE_INFINITY }, 'maxHeaderBytes must be'],
  [{ handshakeTimeoutMs: Number.NaN }, 'handshakeTimeoutMs must be'],
  [{ handshakeTimeoutMs: 2 ** 31 }, 'handshakeTimeoutMs must be'],
  [{ closeTimeoutMs: 0 }, 'closeTimeoutMs must be'],
  [{ heartbeat: { interval: 1 } }, '"heartbeat.interval"'],
  [{ compression: { level: 10 } }, 'compression.level must be'],
  [{ protocols: 'chat, other' }, 'protocols must be'],
  [{ protocols: ['chat', 'chat'] }, 'protocols must be'],
  [{ protocols: ['chat\r\nX-Injected: 1'] }, 'protocols must be'],
  [{ origins: 'https://example.com' }, 'origins must be'],
  [{ origins: ['example.com'] }, 'not an origin'],
  [{ origins: ['https://*.example.com'] }, 'not an origin'],
  [{ origins: ['https://example.com/app'] }, 'not an origin'],
  [{ healthPath: 'health' }, 'healthPath must be'],
])('the constructor refuses %o', (options, words) => {
  expect(() => new WebSocketServer(options)).toThrow(usageError('ERR_INVALID_OPTION', words));
});

test('an option that is undefined counts as absent', async () => {
  const server = new WebSocketServer({ onConnect() {}, onUpgrade: undefined, maxHeaderBytes: undefined });
  expect((await askUpgrade((await listen(server)).port)).status).toBe(101);
});

test('later changes to the options do not reach the server', async () => {
  const options = { onConnect() {}, protocols: ['a'], origins: ['https://a.example'] };
  const { port } = await listen(new WebSocketServer(options));
  options.protocols.unshift('b');
  options.origins.push('https://b.example');
  const { headers } = await askUpgrade(port, { 'Sec-WebSocket-Protocol': 'b, a' });
  expect(headers['sec-websocket-protocol']).toBe('a');
  expect((await askUpgrade(port, { Origin: 'https://b.example' })).status).toBe(403);
});

test('one subprotocol needs no list', async () => {
  const { server, port } = await listen(new WebSocketServer({ ...ECHO, protocols: 'chat' }));
  server.route('/own', { ...ECHO, protocols: 'news' });
  const choiceAt = async (path) =>
    (await askUpgrade(port, { 'Sec-WebSocket-Protocol': 'c, news, chat' }, path)).headers[
      'sec-websocket-protocol'
    ];
  expect([await choiceAt('/'), await choiceAt('/own')]).toEqual(['chat', 'news']);
});

describe.each([
  ['a server', (options) => new WebSocketServer(options)],
  [
    'a route',
    (options) => {
      const server = new WebSocketServer();
      server.route('/', options);
      return server;
    },
  ],
])('the options of %s', (_owner, make) => {
  class Handlers {
    onMessage = () => {};
  }
  class WithOnUpgrade extends Handlers {
    status = 401;
    onUpgrade() {
      throw new HttpError(this.status);
    }
  }
  class WithGuard extends Handlers {
    #isOpen = false;
    guard() {
      return this.#isOpen;
    }
  }
  class WithOrigins extends Handlers {
    #pages = [];
    origins(origin) {
      return this.#pages.includes(origin);
    }
  }
  class Basic {
    #password = 'right';
    get scheme() {
      return 'basic';
    }
    verify(_name, password) {
      return password === this.#password;
    }
  }
  class Digest {
    scheme = 'digest';
    #passwords = new Map();
    users(name) {
      return this.#passwords.get(name);
    }
  }
  class WithAuth extends Handlers {
    get auth() {
      return new Basic();
    }
  }
  const inheriting = (options) => Object.assign(Object.create(options), ECHO);

  test.each([
    ['an onUpgrade method', new WithOnUpgrade(), 401],
    ['a guard method', new WithGuard(), 403],
    ['an origins method', new WithOrigins(), 403],
    ['an auth getter with a verify method', new WithAuth(), 401],
    ['an inherited auth with a users method', inheriting({ auth: new Digest() }), 401],
    ['an auth that inherits', { ...ECHO, auth: Object.create({ scheme: 'basic', users: {} }) }, 401],
  ])('may have %s', async (_name, options, status) => {
    const { port } = await listen(make(options));
    const headers = { Origin: 'http://127.0.0.1', Authorization: `Basic ${btoa('a:wrong')}` };
    expect(await statusOf(port, headers)).toBe(status);
  });
});

test('a logger, trustProxy and the options of listen may be instances or inherit', async () => {
  class Logger {
    lines = [];
    debug() {}
    warn() {}
    error() {}
    info(line) {
      this.lines.push(line);
    }
  }
  const logger = new Logger();
  const server = new WebSocketServer({ logger, trustProxy: Object.create({ proxies: ['loopback'] }) });
  await listen(server);
  const { port, host } = await server.listen(Object.create({ port: 0, host: '127.0.0.1' }));
  await askUpgrade(port, { 'X-Forwarded-For': '192.0.2.1' });
  expect(host).toBe('127.0.0.1');
  expect(logger.lines.at(-1)).toContain('refused 192.0.2.1');
});

test('a method that looks like a misspelt option draws one warning', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  class Handlers {
    verifyClient() {}
    gaurd() {}
    helper() {}
  }
  for (const _ of [1, 2]) new WebSocketServer(new Handlers());
  const lines = warn.mock.calls.map(([line]) => line);
  warn.mockRestore();
  expect(lines).toEqual(
    ['verifyClient', 'gaurd'].map((name) => `"${name}" is no option, and has no effect. Did you mean guard?`),
  );
});

test('a field that looks like an access check or a limit draws a warning', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  new WebSocketServer(
    new (class {
      authenticate = () => false;
      maxUsers = 1;
      database = {};
    })(),
  );
  const names = warn.mock.calls.map(([line]) => line.split('"')[1]);
  warn.mockRestore();
  expect(names).toEqual(['authenticate', 'maxUsers']);
});

test.each([
  [Promise.resolve({}), /await/],
  [new Map([['guard', () => false]]), /Map/],
])('options that would pass for empty ones are refused', (options, message) => {
  expect(() => new WebSocketServer(options)).toThrow(message);
});
