// The end of the server, and of the process.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { defer } from '../../../src/common/promises.js';
import { RpcRouter } from '../../../src/rpc/index.js';
import { NEVER_MS } from '../../server/support.js';
import { connectWs, startWsServer } from '../../support/ws-peers.js';
import { notification, open } from '../support.js';

/** Runs against the build. */
function run(code) {
  const imports =
    "import { WebSocketServer } from 'finwire'; import { RpcClient, RpcRouter } from 'finwire/rpc';";
  return execFile(process.execPath, ['--input-type=module', '--eval', imports + code]);
}

test.each([
  ['behind a middleware', {}, (router) => router.use((_call, next) => next())],
  ['that is serial', { serial: true }, (router) => router],
])('a method %s can await server.close()', async (_name, options, prepare) => {
  const closed = defer();
  const router = prepare(new RpcRouter()).method('stop', options, async () => {
    await server.close({ timeoutMs: NEVER_MS });
    closed.resolve();
  });
  const { server, send } = await open(router);
  send(notification('stop'));
  await closed.promise;
  expect(server.stats().connections).toBe(0);
});

test('notify, close and exit lose nothing', async () => {
  const { url, peers } = await startWsServer();
  const child = run(
    `const client = await RpcClient.connect('${url}'); client.notify('bye'); client.close(); process.exit();`,
  );
  const exited = once(child, 'close');
  const peer = await peers.next();
  expect([(await peer.closed).code, peer.messages.all]).toEqual([
    1000,
    [JSON.stringify(notification('bye'))],
  ]);
  await exited;
});

test('a notification from an exit handler reaches everyone', async () => {
  const child = run(`
    const router = new RpcRouter().method('exit', () => process.exit());
    process.on('exit', () => router.notify('bye'));
    console.log((await new WebSocketServer(router.handlers()).listen({ host: '127.0.0.1', port: 0 })).url);`);
  const exited = once(child, 'close');
  const url = String(await once(child.stdout, 'data')).trim();
  const peers = [await connectWs(url), await connectWs(url)];
  peers[0].socket.send(JSON.stringify(notification('exit')));
  await Promise.all([exited, ...peers.map(({ closed }) => closed)]);
  for (const { messages } of peers) expect(messages.all).toEqual([JSON.stringify(notification('bye'))]);
});
