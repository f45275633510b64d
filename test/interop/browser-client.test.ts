// `connect` and `ReconnectingClient` of the built browser entry, in Chromium.
import { once } from 'node:events';
import { createServer, connect as dial } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { HttpError, WebSocketServer } from '../../src/index.js';
import { NEVER_MS } from '../server/support.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { startRawServer } from '../support/raw-peer.js';
import { useBrowser } from './support/browser.js';
import { serveModulePage } from './support/module-page.js';

const { openPage } = useBrowser();
const openModulePage = async () => openPage((await serveModulePage()).url);

/** After `freeze()`, the links that are open carry nothing more, not even their end. New ones work. */
async function startFreezingProxy(port) {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = dial({ port, host: '127.0.0.1', allowHalfOpen: true });
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    for (const socket of sockets) socket.destroy();
    await once(server.close(), 'close');
  });
  const freeze = () => {
    for (const socket of sockets) socket.unpipe().pause();
  };
  return { url: `ws://127.0.0.1:${server.address().port}`, freeze };
}

test('messages go both ways, over a relative URL', async () => {
  const { server: http, url } = await serveModulePage();
  const server = new WebSocketServer({ ...ECHO, protocols: ['chat'], compression: true });
  server.attach(http);
  onTestFinished(() => server.close());
  const seen = await (await openPage(url)).evaluate(async () => {
    const connection = await finwire.connect('/live?a=1', { protocols: 'chat' });
    const hasRoom = connection.send(new Uint8Array(1 << 20).fill(7));
    await connection.drain();
    const { bufferedBytes, url, protocol, extensions } = connection;
    connection.send('{"fish":"🐟"}');
    const messages = [];
    for await (const message of connection) {
      messages.push(message.isText ? message.json() : [message.bytes.length, message.bytes.at(-1)]);
      if (message.isText) connection.close(4000, '🐟'.repeat(40));
    }
    return { hasRoom, bufferedBytes, url, protocol, extensions, messages, closed: await connection.closed };
  });
  expect(seen).toEqual({
    hasRoom: false,
    bufferedBytes: 0,
    url: `${url.replace('http', 'ws')}live?a=1`,
    protocol: 'chat',
    extensions: expect.stringContaining('permessage-deflate'),
    messages: [[1 << 20, 7], { fish: '🐟' }],
    closed: { code: 4000, reason: '🐟'.repeat(30), wasClean: true },
  });
});

test("a refusal, Node's options and a wrong URL have their errors", async () => {
  const { url } = await startServer({ onUpgrade: () => Promise.reject(new HttpError(403)) });
  const errors = await (await openModulePage()).evaluate(async (url) => {
    const failures = [
      finwire.connect(url.replace('ws', 'http')),
      finwire.connect(url, { headers: {} }),
      finwire.connect(url, Promise.resolve({})),
      finwire.connect(`${url}/?token=secret#part`),
      new finwire.ReconnectingClient(`${url}#part`, { onError() {} }).ready(),
    ];
    const results = await Promise.allSettled(failures);
    return results.map(
      ({ reason }) => reason instanceof finwire.WebSocketError && `${reason.code} ${reason.message}`,
    );
  }, url);
  expect(errors).toEqual([
    expect.stringMatching(/^ERR_CONNECT_FAILED/),
    expect.stringMatching(/^ERR_INVALID_OPTION There is no option "headers" in a browser.* protocols/),
    expect.stringMatching(/^ERR_INVALID_OPTION .* not a promise/),
    expect.stringMatching(/^ERR_INVALID_ARGUMENT(?!.*secret)/),
    expect.stringMatching(/^ERR_INVALID_ARGUMENT/),
  ]);
});

test('the client comes back after a restart of the server, and sends what it queued', async () => {
  const first = await startServer({ onConnect: (connection) => connection.send('first') });
  const page = await openModulePage();
  await page.evaluate(async (url) => {
    globalThis.client = new finwire.ReconnectingClient(url, {
      backoff: { initialDelayMs: 10, maxDelayMs: 50 },
    });
    globalThis.texts = (async () => {
      const texts = [];
      for await (const { text } of client) if (texts.push(text) === 2) client.close();
      return texts;
    })();
    await client.ready();
  }, first.url);
  await first.server.close();
  await page.waitForFunction(() => client.state === 'connecting');
  await page.evaluate(() => client.send('queued'));
  await startServer(ECHO, { port: first.port });
  expect(await page.evaluate(() => texts)).toEqual(['first', 'queued']);
});

test('the heartbeat notices a dead link, and the client replaces it', async () => {
  const { port, events } = await startServer(ECHO);
  const proxy = await startFreezingProxy(port);
  const page = await openModulePage();
  await page.evaluate(async (url) => {
    globalThis.ends = [];
    globalThis.client = new finwire.ReconnectingClient(url, {
      heartbeat: { intervalMs: 20, timeoutMs: 1000, message: 'there?' },
      backoff: { initialDelayMs: 1 },
      onMessage() {},
      onDisconnect: (_connection, { code, error }) => ends.push([code, error?.code]),
    });
  }, proxy.url);
  expect((await events.message.next()).text).toBe('there?');
  proxy.freeze();
  await events.connect.take(2);
  expect(await page.evaluate(() => client.ready().then(() => ends))).toEqual([
    [1006, 'ERR_HEARTBEAT_TIMEOUT'],
  ]);
});

test('close does not wait for a dead link beyond closeTimeoutMs', async () => {
  const proxy = await startFreezingProxy((await startServer()).port);
  const page = await openModulePage();
  await page.evaluate(async (url) => {
    globalThis.connection = await finwire.connect(url, { closeTimeoutMs: 20 });
  }, proxy.url);
  proxy.freeze();
  expect(await page.evaluate(async () => (await connection.close()).error.code)).toBe('ERR_CLOSE_TIMEOUT');
});

test('the client tries at once when the browser comes online', async () => {
  const { url, events } = await startServer();
  const page = await openModulePage();
  await page.evaluate(
    async ([url, initialDelayMs]) => {
      const onRetry = ({ delayMs }) => Object.assign(globalThis, { delayMs });
      globalThis.client = new finwire.ReconnectingClient(url, { backoff: { initialDelayMs }, onRetry });
      await client.ready();
    },
    [url, NEVER_MS],
  );
  (await events.connect.next()).terminate();
  await page.waitForFunction(() => globalThis.delayMs > 1_000_000);
  await page.context().setOffline(true);
  await page.waitForFunction(() => !navigator.onLine);
  await page.evaluate(() => client.send('back'));
  await page.context().setOffline(false);
  expect((await events.message.next()).text).toBe('back');
});

test('options may be an instance with state of its own, and a signal or a deadline ends a wait', async () => {
  const [{ url }, silent] = await Promise.all([startServer(), startRawServer()]);
  const seen = await (await openModulePage()).evaluate(
    async ([url, silentUrl]) => {
      const options = new (class {
        count = 0;
        onConnect() {
          this.count++;
        }
      })();
      const connection = await finwire.connect(url, options);
      const aborted = await connection.receive({ signal: AbortSignal.timeout(1) }).catch(({ name }) => name);
      const late = await finwire.connect(silentUrl, { handshakeTimeoutMs: 1 }).catch(({ code }) => code);
      return [options.count, aborted, late];
    },
    [url, silent.url],
  );
  expect(seen).toEqual([1, 'TimeoutError', 'ERR_HANDSHAKE_TIMEOUT']);
});
