// The same tests again, with plain sockets on Node's streams in place of their handles.
import { expect, test, vi } from 'vitest';
import { streamBinding } from '../../src/io/node-internals/stream-binding.js';

vi.stubEnv('FINWIRE_NODE_INTERNALS', '0');
await import('./attach.test.js');

test("Node's internals are off", () => {
  expect(streamBinding()).toBeNull();
});
