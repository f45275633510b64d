// What a page pays for the built package. docs/browser.md has the figures.
import { gzipSync } from 'node:zlib';
import { build, stop } from 'esbuild';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CHECKOUT } from './workspace.js';

const contents = `export { connect, ReconnectingClient } from 'finwire';
export { RpcClient } from 'finwire/rpc';`;
let bundle;

beforeAll(async () => {
  const options = { bundle: true, minify: true, format: 'esm', metafile: true, write: false };
  bundle = await build({ stdin: { contents, resolveDir: CHECKOUT }, ...options });
});
afterAll(stop);

test('both clients and the RPC client are at most 12,000 bytes gzipped', () => {
  expect(gzipSync(bundle.outputFiles[0].contents, { level: 9 }).length).toBeLessThanOrEqual(12_000);
});

test('a page loads nothing that only Node needs', () => {
  const files = Object.keys(bundle.metafile.inputs);
  expect(files).toContain('dist/common/rules.js');
  expect(files.filter((file) => /common\/(options|timer|retry-verdicts)\.js$/.test(file))).toEqual([]);
});
