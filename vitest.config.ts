import { readdirSync, readFileSync } from 'node:fs';
import { defineConfig } from 'vitest/config';

const TOOLS_AND_DOCS = ['test/{bench,docs,examples,fuzz}/**', 'test/rpc/openrpc/**', '**/types.test.ts'];

/** What each repeat of the suite leaves out, by `--mode`. A new file is in every run unless it is named here. */
const LEFT_OUT: Record<string, string[]> = {
  'other-node': [...TOOLS_AND_DOCS, 'test/package/{api,git,size}.test.ts'],
  'no-internals': [...TOOLS_AND_DOCS, 'test/{cli,package,protocol}/**'],
};

/** These files take longest, and the project of the isolated ones starts first. */
const SLOW = /^test\/(bench|fuzz|package)\//;
/** A mocked module would outlast its file, and what earlier files left would upset a measure of memory. */
const NEEDS_OWN_PROCESS = /vi\.(mock|doMock)\(|support\/memory\.js|memoryUsage/;

const isolated = readdirSync('test', { recursive: true, encoding: 'utf8' })
  .map((name) => `test/${name.replaceAll('\\', '/')}`)
  .filter((path) => path.endsWith('.test.ts'))
  .filter((path) => SLOW.test(path) || NEEDS_OWN_PROCESS.test(readFileSync(path, 'utf8')));

export default defineConfig(({ mode }) => {
  const exclude = ['test/interop/**', ...(LEFT_OUT[mode] ?? [])];
  const common = {
    setupFiles: ['test/support/fresh-state.ts', 'test/support/leak-check.ts'],
    // Generous, so that a busy machine fails no test: none of them measures time.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  };
  return {
    test: {
      maxWorkers: '100%',
      env: mode === 'no-internals' ? { FINWIRE_NODE_INTERNALS: '0' } : {},
      projects: [
        { test: { ...common, name: 'isolated', include: isolated, exclude } },
        {
          test: {
            ...common,
            name: 'shared',
            include: ['test/**/*.test.ts'],
            exclude: [...exclude, ...isolated],
            isolate: false,
            // Parsing these doubles the time that Node takes to start, and only npm talks to another host.
            env: { NODE_EXTRA_CA_CERTS: '' },
          },
        },
      ],
    },
  };
});
