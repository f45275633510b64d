import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { startNode } from '../docs/programs.js';
import { dial } from '../support/endpoints.js';
import { startExample } from './support.js';

/** Unlike `fetch`, this sends the path as it is. */
async function ask(port, path, method = 'GET') {
  const [response] = await once(
    request({ host: '127.0.0.1', port, path, method, agent: false }).end(),
    'response',
  );
  return {
    status: response.statusCode,
    headers: response.headers,
    body: (await response.toArray()).join(''),
  };
}

describe("the examples' page server", () => {
  test('serves pages with their type and a Content-Security-Policy', async () => {
    const { port } = await startExample('chat');
    for (const [path, type] of [
      ['/?a=b', 'html'],
      ['/chat.js', 'javascript'],
      ['/base.css', 'css'],
      ['/finwire/dist/rpc/browser.js', 'javascript'],
    ]) {
      expect(await ask(port, path)).toMatchObject({
        status: 200,
        headers: {
          'content-type': `text/${type}; charset=utf-8`,
          'content-security-policy': expect.stringMatching(
            /^default-src 'none'; script-src 'self' 'sha256-\S+';/,
          ),
        },
      });
    }
  });

  test('serves nothing else', async () => {
    const { port } = await startExample('chat');
    for (const path of [
      '/main.js',
      '/../main.js',
      '/%2e%2e/main.js',
      '/..\\main.js',
      '//',
      '/%',
      '/%00',
      '/finwire/dist/../package.json',
    ]) {
      expect(await ask(port, path), path).toMatchObject({ status: 404, body: 'Not found' });
    }
    expect((await ask(port, '/', 'POST')).status).toBe(405);
  });

  test.each(['chat', 'signaling'])('lets only its own page connect to %s', async (name) => {
    const { wsUrl, origin, port } = await startExample(name);
    const url = `${wsUrl}/rooms/a?name=a&key=${randomUUID()}`;
    const host = `rebound.test:${port}`;
    for (const options of [
      { origin: 'http://127.0.0.1' },
      { origin: 'null' },
      { origin: `http://${host}`, headers: { host } },
    ]) {
      await expect(dial(url, options)).rejects.toMatchObject({ status: 403 });
    }
    expect((await dial(url, { origin })).state).toBe('open');
  });

  test('explains a port that is taken or wrong', async () => {
    const { port } = await startExample('chat');
    for (const [value, text] of [
      [port, 'is in use'],
      ['http', 'must be a number'],
      ['65536', 'must be a number'],
    ]) {
      const result = await startNode(['examples/chat/main.js', '--port', value]).exited;
      expect(result).toEqual({ code: 1, output: expect.stringContaining(text) });
    }
  });

  test.skipIf(process.platform === 'win32')('says goodbye on Ctrl+C', async () => {
    const { wsUrl, child, exited } = await startExample('signaling');
    const connection = await dial(`${wsUrl}/rooms/a`);
    child.kill('SIGINT');
    expect((await connection.closed).code).toBe(1001);
    expect((await exited).code).toBe(0);
  });
});
