import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { dial } from '../support/endpoints.js';
import { httpHead, upgradeResponse } from '../support/raw-peer.js';
import { refuse } from './gatekeepers.js';
import { startReconnecting } from './reconnecting.js';
import { failureOf, startStage } from './support.js';

const logged = (value) => `${inspect(value, { depth: null })} ${JSON.stringify(value)}`;
const saying = (status, body, headers) =>
  httpHead(`HTTP/1.1 ${status} No`, { 'Content-Length': body.length, ...headers }) + body;

it.each([
  ['?token=s3cret', {}, 'Cannot GET /?token=s3cret', '"Cannot GET /?..."'],
  ['?v=2&token=s3cret%21', {}, 'The token s3cret! is not for v 2', '"The token ... is not for v 2"'],
  ['', { headers: { Authorization: 'Bearer s3cret' } }, 'Bearer s3cret expired', '"Bearer ... expired"'],
  ['', { headers: { 'X-Key': 's3cret', Accept: 'key' } }, 'No keys like s3cret', '"No keys like ..."'],
  ['', { cookies: { a: 'b', id: 's3cret' } }, 'No id=s3cret', '"No id=..."'],
  ['', { auth: { username: 'u', password: 's3cret', scheme: 'basic' } }, 'Not u:s3cret', '"Not u:..."'],
  ['', {}, 'See http://u:s3cret@h/a?b=s3cret', '"See http://...@h/a?..."'],
])('a refusal of %j with %j does not show %j', async (query, options, body, shown) => {
  const stage = await startStage();
  const { outcome, peer } = await stage.call(options, stage.url + query);
  const headers = { Location: '/?token=s3cret', 'Set-Cookie': 'id=s3cret' };
  peer.write(saying(302, body, headers));
  const error = await failureOf(outcome);
  expect(error.message).toContain(shown);
  expect(logged(error)).not.toContain('s3cret');
  expect([error.body, error.headers.location]).toEqual([body, headers.Location]);
});

it.each([
  ['an echo of the request', ({ startLine }) => `${startLine}\r\n`],
  ['a broken header', () => 'HTTP/1.1 101 Yes\r\nSet-Cookie id=s3cret; Expires=12:30\r\n\r\n'],
  ['an invalid 101', (request) => upgradeResponse(request, { Upgrade: 'h2c', 'Set-Cookie': 'id=s3cret' })],
])('the error for %s shows no secret', async (_case, answer) => {
  const stage = await startStage();
  const { outcome, peer, request } = await stage.call({}, `${stage.url}?token=s3cret`);
  peer.write(answer(request));
  const error = await failureOf(outcome);
  expect(error.code).toBe('ERR_HANDSHAKE_INVALID');
  expect(logged(error)).not.toContain('s3cret');
});

it("a proxy's refusal does not show its password", async () => {
  const proxy = await startStage();
  const failure = failureOf(
    dial('ws://a.test/?s3cret', { proxy: proxy.url.replace('ws://', 'http://u:s3cret@') }),
  );
  const peer = await proxy.peers.next();
  await peer.readHead();
  peer.write(saying(407, 'Not s3cret'));
  expect((await failure).message).toContain('"Not ..."');
  expect(logged(await failure)).not.toContain('s3cret');
});

it('a ReconnectingClient shows only its state, and logs no secret', async () => {
  const stage = await startStage();
  const lines = [];
  const write = (line) => lines.push(line);
  const { client } = startReconnecting(`${stage.url.replace('//', '//u:s3cret@')}?token=s3cret`, {
    logger: { debug: write, info: write, warn: write, error: write },
  });
  client.send('login s3cret');
  await refuse(stage, 503, { 'Set-Cookie': 'id=s3cret' });
  await refuse(stage, 302, { Location: '/?token=s3cret' });
  const { error } = await client.closed;
  expect(logged(client)).toBe(`ReconnectingClient { state: 'closed' } {"state":"closed"}`);
  expect(lines.join()).toContain('503');
  expect(logged([lines, error])).not.toContain('s3cret');
});
