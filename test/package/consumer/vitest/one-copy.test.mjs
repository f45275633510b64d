import { createRequire } from 'node:module';
import { WebSocketServer } from 'finwire';
import { expect, test } from 'vitest';

test('a dependency that requires finwire gets the class that the test imports', () => {
  expect(createRequire(import.meta.url)('finwire').WebSocketServer).toBe(WebSocketServer);
});
