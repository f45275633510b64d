import { inspect } from 'node:util';
import pino from 'pino';
import { expect, test } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { listen, startServer } from '../support/endpoints.js';
import { askUpgrade, watchChannel } from './support.js';

const SECRET = 'hunter2';

/** In every way that a logger might. */
function show(value) {
  const lines = [JSON.stringify(value), inspect(value, { depth: 9 })];
  const logger = pino({ base: null, timestamp: false }, { write: (line) => lines.push(line) });
  logger.info({ value });
  logger.info(value);
  return lines.join('\n');
}

test('a request, a response, a route and a server show no secret and no private state', async () => {
  const { server, port } = await startServer({ auth: { scheme: 'basic', users: { ada: SECRET } } });
  let request, response;
  const route = server.route('/rooms/:room', {
    onUpgrade(...given) {
      [request, response] = given;
      response.setCookie('session', SECRET);
    },
  });
  const token = btoa(`ada:${SECRET}`);
  const headers = {
    Authorization: `Basic ${token}`,
    Cookie: `a=${SECRET}`,
    'Sec-WebSocket-Protocol': SECRET,
  };
  await askUpgrade(port, headers, `/rooms/1?token=${SECRET}`);
  expect([request, response, route, server].map(show).join()).not.toMatch(
    new RegExp(`${SECRET}|${token}|settings`),
  );
  expect(JSON.parse(JSON.stringify([request, response, route, server]))).toEqual([
    { path: '/rooms/1', params: { room: '1' }, remoteAddress: '127.0.0.1', username: 'ada' },
    {},
    { pattern: '/rooms/:room' },
    {},
  ]);
});

test.each([
  [`/?token=${SECRET} x`],
  [`/#token=${SECRET}`],
  [`http://u:${SECRET}@h/`],
  [`http://u:${SECRET}?@h/`],
  [`http://u:a@${SECRET}/@h/`],
  [`http://h/?mail=a@${SECRET}#`],
  [`u:${SECRET}@h:443`],
  [`//u:${SECRET}@h/`],
  ['/', { Origin: `ws://other.example/chat?token=${SECRET}` }],
  ['/', { Origin: `ws://u:${SECRET}@other.example` }],
  ['/', { Origin: 'https://other.example', Host: `unix:/a?${SECRET}` }],
  ['/', { Origin: 'https://other.example', 'X-Forwarded-Host': `u:${SECRET}@h` }],
])('the refusal of %s %j repeats no query or password', async (target, headers) => {
  const lines = [];
  const add = (line) => lines.push(line);
  const logger = { debug: add, info: add, warn: add, error: add };
  const refusals = watchChannel('finwire.refusal');
  const { port } = await startServer({ logger, trustProxy: ['loopback'], guard: () => false });
  const { body } = await askUpgrade(port, headers, target);
  expect(lines.at(-1)).toContain('refused');
  expect([body, ...lines, show(await refusals.next())].join()).not.toContain(SECRET);
});

test.each(['origins', 'trustProxy'])('the error for a URL in %s repeats no password', (name) => {
  expect(() => new WebSocketServer({ [name]: [`https://u:${SECRET}@h/`] })).toThrow('"https://...@h/"');
});

test('a 404 repeats no password', async () => {
  const { port } = await listen(new WebSocketServer());
  const { body } = await askUpgrade(port, {}, `//u:${SECRET}@h/`);
  expect(body).toMatch(/No route takes the path "\/\/\.\.\.@h\/"/);
});
