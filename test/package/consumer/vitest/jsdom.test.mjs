// @vitest-environment jsdom
import { WebSocketServer } from 'finwire';
import { expect, test } from 'vitest';

test('a jsdom test can start a server', async () => {
  const server = new WebSocketServer();
  expect((await server.listen({ port: 0, host: '127.0.0.1' })).port).toBeGreaterThan(0);
  await server.close();
});
