// Mistakes that must not open a router, or not in silence.
import { inspect } from 'node:util';
import pino from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { RpcClient, RpcError, RpcRouter } from '../../../src/rpc/index.js';
import { useFakeClock } from '../../server/support.js';
import { failure, makeRouter, open, request, serve } from '../support.js';

const TOKEN = { token: 'hunter2', epoch: 1 };
const session = { current: () => TOKEN };
const nothing = () => {};

function watchWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(message));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

test('options may be instances of classes, at every depth', async () => {
  class Everything {
    #seen = [];
    get seen() {
      return this.#seen;
    }
    get session() {
      return undefined;
    }
    get hooks() {
      return this;
    }
    get limits() {
      return this;
    }
    get rateLimit() {
      return this;
    }
    get callsPerSecond() {
      return 0.001;
    }
    get burst() {
      return 3;
    }
    beforeParse() {
      this.#seen.push('beforeParse');
    }
    authorize({ params }) {
      return this.#seen.push('authorize') && params[0];
    }
    broadcast() {
      this.#seen.push('broadcast');
      throw new Error('Oops');
    }
    onError() {
      this.#seen.push('onError');
    }
    to() {
      this.#seen.push('to');
    }
  }
  watchWarnings();
  const options = new Everything();
  const router = new RpcRouter(options).method('secret', options, () => 1);
  const { call } = await open(router, options);
  expect([await call('secret', [false]), await call('secret', [true])]).toEqual([{ code: -32005 }, 1]);
  expect(router.notify('news', [], options)).toBe(0);
  expect(options.seen.join(' ')).toBe('beforeParse authorize beforeParse authorize broadcast onError to');
  expect([await call('missing'), await call('missing')]).toEqual([{ code: -32601 }, { code: -32003 }]);
});

test("a dialect's calls may be instances of classes", async () => {
  class Line {
    #value;
    constructor(value) {
      this.#value = value;
    }
    get method() {
      return 'ping';
    }
    get tag() {
      return this.#value?.tag ?? 'none';
    }
  }
  const dialect = {
    prefix: '#',
    decode: (value) => new Line(value),
    encodeResult: nothing,
    encodeNotification: nothing,
    encodeError(call, error) {
      return JSON.stringify(this.prefix + call.tag + error.code);
    },
  };
  const { ask } = await open(makeRouter().router, { dialect, limits: { maxDepth: 1 } });
  expect([await ask({ tag: 'a', deep: [] }), await ask('{')]).toEqual(['#a-32008', '#none-32700']);
});

test.each([
  ['session: false', (router) => router.handlers({ session: undefined })],
  ['session: false', (router) => router.handlers(Object.create({ session: undefined }))],
  [
    'session: false',
    (router) =>
      router.handlers({
        get session() {
          return undefined;
        },
      }),
  ],
  ['session: undefined', (router, name) => router.method(name, { session: undefined }, nothing)],
  ['authorize: undefined', (router, name) => router.method(name, { authorize: undefined }, nothing)],
  ['every connection', (router, name) => router.notify(name, [], { to: undefined })],
  ['write "/a/:id"', (router, name) => router.method(`/${name}/{id}`, nothing)],
  ['write "/a/:id/:key"', (router, name) => router.method(`/${name}/<id>/[key]`, nothing)],
  ['write "/a/:id"', (router, name) => router.mount(`/${name}/{id}`, makeRouter().router)],
  ['"/user/:id"', (router, name) => router.method(`${name}.:id`, nothing)],
  ['"/user/:id"', (router, name) => router.method(`/${name}/*`, nothing)],
  ['call.notify()', (router, name) => router.method(name, async function* () {})],
  ['call.notify()', (router, name) => router.method(name, function* () {})],
])('a mistake warns once: %s (%#)', (words, makeMistake) => {
  const warnings = watchWarnings();
  const router = new RpcRouter();
  for (const name of ['a', 'b']) makeMistake(router, name);
  expect(warnings).toEqual([expect.stringContaining(words)]);
});

test.each([
  ['call.notify()', {}, () => (async function* () {})()],
  ['call.notify()', {}, async () => new Map([[1, 2]])],
  ['Throw it', {}, () => new Error('No')],
  ['stops nothing', { beforeParse: () => false }, () => ({})],
  ['not awaited', { async beforeParse() {} }, () => ({})],
  ['not awaited', { beforeSend: async () => '' }, () => ({})],
])('a mistake in a call warns once: %s (%#)', async (words, hooks, handler) => {
  const warnings = watchWarnings();
  const { call } = await open(new RpcRouter().method('a', handler), { hooks });
  expect([await call('a'), await call('a')]).toEqual([{}, {}]);
  expect(warnings).toEqual([expect.stringContaining(words)]);
});

test('ordinary use under a guard gives no warning', async () => {
  const warnings = watchWarnings();
  const logger = { debug: nothing, info: nothing, warn: (line) => warnings.push(line), error: nothing };
  const router = makeRouter().router.method('/user/:id', () => Buffer.alloc(0));
  router.handlers({ session: false });
  router.notify('news', [], {});
  const guard = ({ headers }) => headers['x-key'] === 'right';
  const { url } = await serve(router, {}, { guard, logger });
  const client = await RpcClient.connect(url, { headers: { 'X-Key': 'right' } });
  await client.call('/user/7');
  await client.close();
  expect(warnings).toEqual([]);
  await expect(RpcClient.connect(url)).rejects.toMatchObject({ status: 403 });
});

test('an error that a check returns, or passes to next, refuses the call', async () => {
  const refusal = new RpcError(401, 'No');
  const { router, held } = makeRouter();
  const hooked = await open(router, { hooks: { beforeParse: () => refusal } });
  expect(await hooked.ask(request(1, 'hold'))).toEqual(failure(null, 401));
  const { call } = await open(router.use((_call, next) => next(refusal)));
  expect([await call('hold'), held.all]).toEqual([{ code: 401 }, []]);
});

test('next().catch(next) still tries again', async () => {
  const handler = vi.fn().mockRejectedValueOnce(new Error('Once')).mockReturnValue(1);
  const router = new RpcRouter().use((_call, next) => next().catch(next)).method('a', handler);
  expect(await (await open(router)).call('a')).toBe(1);
});

test.each([async () => TOKEN, () => ({ epoch: 1 }), () => ({ token: 1234567, epoch: 1 }), () => undefined])(
  'the token source %s opens nothing, and onError says why',
  async (current) => {
    const { router, errors } = makeRouter();
    const { call } = await open(router, { session: { current } });
    expect([await call('handshake', TOKEN), await call('ping')]).toEqual([
      { code: -32603 },
      { code: -32001 },
    ]);
    expect((await errors.next()).message).toBe('session.current().token must be a string');
  },
);

test('a clock that goes back does not empty the bucket', async () => {
  const { call } = await open(makeRouter().router, {
    limits: { rateLimit: { callsPerSecond: 1000, burst: 2 } },
  });
  useFakeClock();
  expect(await call('ping')).toBe('pong');
});

test('a call, a client and a router show no secret in a log', async () => {
  const { router, held } = makeRouter({ services: { password: 'hunter2' } });
  const { url } = await serve(router, { session });
  const client = await RpcClient.connect(`${url}?key=hunter2`, {
    token: 'hunter2',
    headers: { Cookie: 'a=hunter2' },
  });
  const result = client.call('hold', { password: 'hunter2' });
  const { call, resolve } = await held.next();
  const objects = { call, client, router };
  const lines = [JSON.stringify(objects), inspect(objects, { depth: 9, showHidden: true, getters: true })];
  pino({}, { write: (line) => lines.push(line) }).info(objects);
  for (const line of lines) {
    expect(line).toContain(call.connection.id);
    expect(line).not.toContain('hunter2');
  }
  resolve();
  await result;
  await client.close();
});
