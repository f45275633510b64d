import { join } from 'node:path';
import { build, stop } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { EVERY_LAYER } from './installed.js';
import { IMPORT_AND_REQUIRE, ONE_COPY } from './loaders.js';
import { node } from './workspace.js';

/** finwire/ws is CommonJS. In an ES module it needs a `require` for Node's modules, as ws does. */
export const bannerFor = (format) => ({
  js: format === 'esm' ? 'const require = process.getBuiltinModule;' : '',
});

export function itBundles(consumer) {
  const bundle = (contents, options) =>
    build({ stdin: { contents, resolveDir: consumer }, bundle: true, logLevel: 'silent', ...options });

  // esbuild keeps a child process, whose pipes are no test's leak.
  beforeAll(() => bundle('', { write: false }));
  afterAll(stop);

  describe.each([
    ['cjs', 'bundle.cjs'],
    ['esm', 'bundle.mjs'],
  ])('for Node, as %s', (format, name) => {
    async function run(contents, options) {
      // Outside the project, where only what is in the bundle can be loaded.
      const outfile = join(consumer, '..', name);
      const { warnings } = await bundle(contents, { platform: 'node', format, outfile, ...options });
      expect(warnings).toEqual([]);
      return node(consumer, outfile);
    }

    it('runs a program that requires', async () => {
      expect(await run("require('./require.cjs');")).toBe(EVERY_LAYER);
    });

    it("runs a program that imports, minified and with conditions in place of esbuild's own", async () => {
      const options = { minify: true, conditions: ['production'] };
      expect(await run("import './import.mjs';", options)).toBe(EVERY_LAYER);
    });

    it('holds one copy for import and require', async () => {
      expect(await run(IMPORT_AND_REQUIRE, { banner: bannerFor(format) })).toBe(ONE_COPY);
    });
  });

  it('takes only what a browser uses of finwire/rpc', async () => {
    const textOf = async (name) => {
      const options = { platform: 'browser', format: 'esm', write: false };
      return (await bundle(`export { ${name} } from 'finwire/rpc';`, options)).outputFiles[0].text;
    };
    expect(await textOf('RpcClient')).toContain('new WebSocket(');
    expect(await textOf('RpcErrorCode')).not.toContain('new WebSocket(');
  });
}
