import { expect, test, vi } from 'vitest';
import { HttpError, WebSocketServer } from '../../src/index.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';
import { askUpgrade, eventually, statusOf } from './support.js';

test.each([false, undefined, null, 1, 'true', { name: 'ann' }, new Error('no'), new HttpError(401)])(
  'a guard that gives %s refuses with 403, at once or later',
  async (verdict) => {
    const onUpgrade = vi.fn();
    const guard = ({ path }) => (path === '/later' ? Promise.resolve(verdict) : verdict);
    const { server, port } = await startServer({ guard, onUpgrade });
    expect([await statusOf(port), await statusOf(port, {}, '/later')]).toEqual([403, 403]);
    expect(server.stats().refusals).toEqual({ guard: 2 });
    expect(onUpgrade).not.toHaveBeenCalled();
  },
);

test.each([
  [new HttpError(401), 401, 'guard'],
  [new Error('the database is down'), 500, 'handlerError'],
])('a guard that throws %s refuses with %i', async (error, status, cause) => {
  const { server, port } = await startServer({ guard: () => Promise.reject(error) });
  expect(await statusOf(port)).toBe(status);
  expect(server.stats().refusals).toEqual({ [cause]: 1 });
});

test.each([
  [{}, 403],
  [{ guard: undefined }, 403],
  [{ guard: () => true }, 403],
  [{ guard: false }, 101],
])("under a server's guard that refuses, a route with %o answers %i", async (options, status) => {
  const { server, port } = await startServer({ guard: () => false });
  server.route('/a', { ...ECHO, ...options });
  expect(await statusOf(port, {}, '/a')).toBe(status);
});

test("a route's guard covers that route alone", async () => {
  const { server, port } = await startServer({ guard: () => true });
  server.route('/:name', { ...ECHO, guard: ({ params }) => params.name === 'a' });
  const statuses = await Promise.all(['/a', '/b', '/b/c'].map((path) => statusOf(port, {}, path)));
  expect(statuses).toEqual([101, 403, 101]);
});

test('a guard is no handler, and opens no path', async () => {
  const { port } = await listen(new WebSocketServer({ guard: () => true }));
  expect(await statusOf(port)).toBe(404);
});

test('the checks run in order, and all get the request of the connection', async () => {
  const calls = [];
  const check =
    (name) =>
    async (...given) =>
      calls.push([name, given.find((each) => each.headers)]) > 0;
  const auth = { scheme: 'basic', verify: check('auth') };
  const { server, port } = await startServer({ origins: check('origins'), auth, guard: check('server') });
  const route = server.route('/a', { guard: check('route'), onUpgrade: check('onUpgrade') });
  await askUpgrade(port, { Origin: 'https://a.example', Authorization: `Basic ${btoa('a:b')}` }, '/a');
  const [{ request }] = route.connections.values();
  expect(calls.map(([name]) => name)).toEqual(['origins', 'auth', 'server', 'route', 'onUpgrade']);
  for (const [, given] of calls) expect(given).toBe(request);
  expect(request.raw).toBeUndefined();
});

test('no further check starts for a client that has left', async () => {
  const verdicts = new Arrivals();
  const { server, port } = await startServer({ guard: () => new Promise((admit) => verdicts.add(admit)) });
  const later = vi.fn();
  server.route('/', { guard: later, onUpgrade: later });
  const peer = await dialRaw(port);
  peer.write(upgradeRequest());
  const admit = await verdicts.next();
  peer.end();
  await eventually(() => server.stats().handshakes).toBe(0);
  admit(true);
  await new Promise(setImmediate);
  expect(later).not.toHaveBeenCalled();
});
