// Options as people really write them: classes, getters, inheritance, and the forms that Node and browsers take.
import { expect, it } from 'vitest';
import { ReconnectingClient } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startServer } from '../support/endpoints.js';
import { startRawServer } from '../support/raw-peer.js';
import { ADA, basicHeader, refuse, startProxy } from './gatekeepers.js';
import { startReconnecting } from './reconnecting.js';

const authority = createAuthority();
const serverTls = authority.issueServer(['127.0.0.1', 'proxy.test']);

/** Has no property of its own, and each getter and method fails unless `this` is the instance. */
function asInstance(values) {
  class Options {
    #values = values;
    toString() {}
    static {
      for (const [name, value] of Object.entries(values)) {
        const method = function (...args) {
          return this.#values[name](...args);
        };
        const get = function () {
          return this.#values[name];
        };
        Object.defineProperty(
          Options.prototype,
          name,
          typeof value === 'function' ? { value: method } : { get },
        );
      }
    }
  }
  return new Options();
}

const SHAPES = [
  ['class instances', asInstance],
  ['inherited values', (values) => Object.create(values)],
];

it.each(SHAPES)('connect reads %s at every depth', async (_name, shape) => {
  const { url, port, events } = await startServer(ECHO, { tls: serverTls });
  const proxy = await startProxy(port, { tls: serverTls, scheme: 'basic' });
  const checked = [];
  const tls = shape({ ca: authority.ca, checkServerIdentity: (name) => void checked.push(name) });
  const auth = shape({ ...ADA, scheme: 'basic' });
  const headers = shape({ 'X-A': '1' });
  const echoed = await new Promise((resolve, reject) => {
    const options = shape({
      auth,
      tls,
      headers,
      cookies: shape({ id: '2' }),
      proxy: shape({ url: proxy.url.replace('127.0.0.1', 'proxy.test'), auth, tls, headers }),
      lookup: (_name, _options, callback) => callback(null, '127.0.0.1', 4),
      onConnect: (connection) => connection.send('hello'),
      onMessage: (_connection, { text }) => resolve(text),
    });
    dial(url, options).catch(reject);
  });
  expect([echoed, checked]).toEqual(['hello', ['proxy.test', '127.0.0.1']]);
  expect(proxy.requests).toMatchObject([{ headers: { 'x-a': '1' } }]);
  const sent = (await events.connect.next()).request.headers;
  expect(sent).toMatchObject({ 'x-a': '1', cookie: 'id=2', authorization: basicHeader(ADA) });
  expect(sent.tostring).toBeUndefined();
});

it.each(SHAPES)('ReconnectingClient reads %s at every depth', async (_name, shape) => {
  const server = await startRawServer();
  const calls = [];
  const client = new ReconnectingClient(
    server.url,
    shape({
      backoff: shape({ initialDelayMs: 1 }),
      maxRetries: 1,
      beforeConnect: () => shape({ headers: shape({ 'X-Try': String(calls.length) }) }),
      shouldRetry: () => true,
      onRetry: ({ delayMs }) => calls.push(delayMs),
      onConnect: () => calls.push('connect'),
      onDisconnect: () => calls.push('disconnect'),
      onError: ({ code }) => calls.push(code),
    }),
  );
  await refuse(server, 403);
  const peer = await server.accept();
  peer.end();
  await client.closed;
  expect(peer.head.headers['x-try']).toBe('1');
  expect(calls).toEqual([1, 'connect', 'disconnect', 'ERR_CONNECTION_CLOSED']);
});

it("takes one subprotocol as a string, and another realm's URLs", async () => {
  const { url, port, events } = await startServer({ protocols: ['chat'], origins: '*' });
  const foreign = (text) => ({ href: text, origin: new URL(text).origin });
  const proxy = await startProxy(port);
  const options = { protocols: 'chat', origin: foreign('https://a.test/page'), proxy: foreign(proxy.url) };
  const connections = [
    await dial(foreign(url), options),
    await startReconnecting(foreign(url), options).client.ready(),
    await startReconnecting(url, { beforeConnect: () => ({ ...options, url: foreign(url) }) }).client.ready(),
  ];
  expect(connections.map(({ protocol }) => protocol)).toEqual(['chat', 'chat', 'chat']);
  expect(events.connect.all.map(({ request }) => request.origin)).toEqual(Array(3).fill('https://a.test'));
  expect(proxy.requests).toHaveLength(3);
});
