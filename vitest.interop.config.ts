import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/interop/**/*.test.ts'],
    setupFiles: ['test/support/leak-check.ts'],
    // The brokers' tests mostly wait, which leaves room for a second file. Chromium leaves none for a third.
    maxWorkers: 2,
    // As in vitest.config.ts: Node starts faster without these.
    env: { NODE_EXTRA_CA_CERTS: '' },
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});
