// What browsers load, here over ws's WebSocket. test/interop/rpc-browser.test.ts runs it in Chromium.
import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import ts from 'typescript';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import * as browser from '../../../src/rpc/browser.js';
import { failureOf } from '../../client/support.js';
import { startUndecidedServer, usageError } from '../../server/support.js';
import { startServer } from '../../support/endpoints.js';
import { makeRouter } from './support.js';

const { RpcClient } = browser;

beforeEach(() => void vi.stubGlobal('WebSocket', WebSocket));
afterEach(() => void vi.unstubAllGlobals());

/** The specifiers that are not relative, in the module and all that it loads. */
function packagesBelow(url, seen = new Set()) {
  if (seen.has(url.href)) return [];
  seen.add(url.href);
  const compilerOptions = { module: 'esnext', target: 'es2023', verbatimModuleSyntax: true };
  const { outputText } = ts.transpileModule(readFileSync(url, 'utf8'), { compilerOptions });
  return ts
    .preProcessFile(outputText)
    .importedFiles.flatMap(({ fileName }) =>
      fileName.startsWith('.') ? packagesBelow(new URL(fileName.replace(/js$/, 'ts'), url), seen) : fileName,
    );
}

test('it has three exports, and imports nothing of Node', () => {
  expect(Object.keys(browser).sort()).toEqual(['RpcClient', 'RpcError', 'RpcErrorCode']);
  expect(packagesBelow(new URL('../../../src/rpc/browser.ts', import.meta.url))).toEqual([]);
  expect(packagesBelow(new URL('../../../src/rpc/client/node.ts', import.meta.url))).toContain('node:net');
});

test('connect offers protocols and opens a session', async () => {
  const handlers = makeRouter().router.handlers({
    session: { current: () => ({ token: 'right', epoch: 1 }) },
  });
  const { url, events } = await startServer({ ...handlers, protocols: ['rpc'] });
  const client = await RpcClient.connect(url, { token: 'right', protocols: 'rpc' });
  expect(await client.call('echo', [1])).toEqual([1]);
  expect((await events.connect.next()).protocol).toBe('rpc');
  await client.close();
  await expect(RpcClient.connect(url, { token: 'wrong' })).rejects.toMatchObject({ code: -32002 });
});

test('connect gives up on a timeout, an abort or a refusal', async () => {
  const { url, upgrades } = await startUndecidedServer({ onError() {} });
  const refused = failureOf(RpcClient.connect(url));
  (await upgrades.next()).reject(new Error('No'));
  expect(await refused).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
  const controller = new AbortController();
  const aborted = failureOf(RpcClient.connect(url, { signal: controller.signal }));
  await upgrades.next();
  controller.abort('stop');
  expect(await aborted).toBe('stop');
  await expect(RpcClient.connect(url, { signal: controller.signal })).rejects.toBe('stop');
  const late = RpcClient.connect(url, { handshakeTimeoutMs: 5 });
  await expect(late).rejects.toMatchObject({ code: 'ERR_HANDSHAKE_TIMEOUT' });
});

test.each(['ws://h/?token=hunter2#x', 'ws://u:hunter2@h:port/', 'ws://u:hunter2#@h/', 'no url?hunter2'])(
  'the error for %s shows no secret',
  async (url) => {
    vi.stubGlobal('WebSocket', function quoting(given) {
      throw new SyntaxError(`The URL '${given}' is invalid`);
    });
    const error = await failureOf(RpcClient.connect(url));
    expect(error.code).toBe('ERR_INVALID_ARGUMENT');
    expect(inspect(error)).not.toContain('hunter2');
  },
);

test('connect says what it cannot do', async () => {
  const { url } = await startServer();
  await expect(RpcClient.connect(url, { headers: {} })).rejects.toEqual(
    usageError('ERR_INVALID_OPTION', 'headers'),
  );
  await expect(RpcClient.connect('no url')).rejects.toEqual(usageError('ERR_INVALID_ARGUMENT', 'no url'));
  vi.stubGlobal('WebSocket', undefined);
  await expect(RpcClient.connect(url)).rejects.toEqual(usageError('ERR_INVALID_STATE', 'global WebSocket'));
});
