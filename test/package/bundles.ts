import { join } from 'node:path';
import { build, stop } from 'esbuild';
import { build as buildWithVite } from 'vite';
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

  it.each([
    ['browser', undefined, 'dist/browser.js'],
    ['browser', ['module', 'development'], 'dist/browser.js'],
    ['node', ['module', 'browser'], 'dist/index.js'],
  ])('for %s with the conditions %j takes %s, for import and require', async (platform, conditions, file) => {
    for (const contents of ["export * from 'finwire';", "require('finwire');"]) {
      const { metafile } = await bundle(contents, { platform, conditions, metafile: true, write: false });
      expect(metafile.inputs['<stdin>'].imports[0].path).toContain(`finwire/${file}`);
    }
  });

  it('gives a page the same build with Vite', async () => {
    const lib = { entry: join(consumer, 'page.ts'), formats: ['es'] };
    const [{ output }] = await buildWithVite({
      root: consumer,
      configFile: false,
      logLevel: 'silent',
      build: { lib, write: false },
    });
    expect(output[0].moduleIds.filter((id) => id.endsWith('dist/client/browser/connect.js'))).toHaveLength(1);
  });

  it("keeps Node's hints for a wrong option in a bundle", async () => {
    const outfile = join(consumer, '..', 'hints.cjs');
    const program = `import { WebSocketServer } from 'finwire';
      try { new WebSocketServer({ maxPayload: 1 }); } catch (error) { console.log(error.message); }`;
    await bundle(program, { platform: 'node', outfile });
    expect(await node(consumer, outfile)).toContain('Did you mean maxMessageBytes?');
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
