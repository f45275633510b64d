// The same tests again, on zlib's public functions alone.
import { createInflateRaw } from 'node:zlib';
import { expect, test, vi } from 'vitest';

vi.stubEnv('FINWIRE_NODE_INTERNALS', '0');
const { ReusedZlib } = await import('../../src/io/node-internals/zlib-handle.js');
await import('./cut-blocks.test.js');

test("Node's internals are off", () => {
  expect(ReusedZlib.from(createInflateRaw)).toBeNull();
});
