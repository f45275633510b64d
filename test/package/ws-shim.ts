// The project in swapped/ has a dependency that asks for ws 7, and gets ws-shim.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { build, stop } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { bannerFor } from './bundles.js';
import { WITHOUT_REQUIRE_ESM } from './loaders.js';
import { runJest } from './test-runners.js';
import { errorsOf } from './typescript.js';
import { copiesOfWs, INSTALL_TIMEOUT_MS, node, npm, SWAP, TOOLS } from './workspace.js';

const SHIM = 'node_modules/finwire/ws-shim';
/** What swapped/main.mjs prints. */
const SAME_CLASSES = '[] hello\n';

export function itReplacesWs(root, tarball) {
  const project = join(root, 'swapped');

  beforeAll(async () => {
    cpSync(new URL('swapped', import.meta.url), project, { recursive: true });
    await npm(project, 'pack', './dependent');
    await npm(project, 'pkg', 'set', `dependencies.finwire=file:${tarball}`, ...SWAP);
    await npm(project, 'install');
  }, INSTALL_TIMEOUT_MS);

  it('is the only ws after a first install, and after npm ci', async () => {
    expect(copiesOfWs(project)).toEqual([SHIM]);
    await npm(project, 'ci');
    expect(copiesOfWs(project)).toEqual([SHIM]);
    expect(await npm(project, 'ls', 'ws')).toContain('ws-shim');
  });

  it.each([
    ['Node', []],
    ['Node without require(esm)', [WITHOUT_REQUIRE_ESM]],
    ['Node with --preserve-symlinks', ['--preserve-symlinks']],
  ])("gives import and require finwire's classes under %s", async (_name, flags) => {
    expect(await node(project, ...flags, 'main.mjs')).toBe(SAME_CLASSES);
  });

  it('loads while other modules are being imported', async () => {
    const imports = ['finwire', 'finwire/ws', 'ws', 'dependent'].map((name) => `import('${name}')`);
    expect(await node(project, '--eval', `Promise.all([${imports}]).then(() => console.log('ok'))`)).toBe(
      'ok\n',
    );
  });

  it('has the name and the version of the ws that it is tested against', async () => {
    const { version } = JSON.parse(readFileSync(join(TOOLS, 'ws/package.json'), 'utf8'));
    const script = "const { name, version } = require('ws/package.json'); name + '@' + version";
    expect(await node(project, '--print', script)).toBe(`ws@${version}\n`);
  });

  it('loads from a checkout', async () => {
    expect(await node(root, '--print', "require('./source/ws-shim').name")).toBe('WebSocket\n');
  });

  it('works as a copy, and says so if finwire is missing', async () => {
    const load = (folder) => {
      cpSync(join(project, SHIM), join(folder, 'copy'), { recursive: true });
      return node(folder, '--print', "require('./copy') === require('finwire/ws')");
    };
    expect(await load(join(root, 'consumer'))).toBe('true\n');
    await expect(load(root)).rejects.toThrow('could not load finwire/ws');
  });

  it('passes under Jest: by default, mocked, and in jsdom', async () => {
    expect(await runJest(project)).toMatchObject({ success: true, numPassedTestSuites: 3 });
  });

  it.each([
    ['node10', 'commonjs', /\.cts$/],
    ['nodenext', 'nodenext', /\.[cm]ts$/],
  ])('takes its types from @types/ws under %s', (moduleResolution, module, files) => {
    cpSync(join(TOOLS, '@types/ws'), join(project, 'node_modules/@types/ws'), { recursive: true });
    expect(errorsOf(project, { module, moduleResolution, skipLibCheck: true }, files)).toBe('');
  });

  it(
    'is upgraded and undone by the steps in docs/from-ws.md',
    async () => {
      const [copy, next] = [join(root, 'upgraded'), join(root, 'next')];
      cpSync(project, copy, { recursive: true, verbatimSymlinks: true });
      cpSync(join(project, 'node_modules/finwire'), next, { recursive: true });
      await npm(next, 'pkg', 'delete', 'scripts');
      await npm(next, 'pkg', 'set', 'version=99.0.0');
      await npm(next, 'pack');

      await npm(copy, 'install', 'ws@8', join(next, 'finwire-99.0.0.tgz'));
      await npm(copy, 'install', `./${SHIM}`);
      expect(await node(copy, '--print', "require('finwire/package.json').version")).toBe('99.0.0\n');
      expect(copiesOfWs(copy)).toEqual([SHIM]);

      await npm(copy, 'pkg', 'delete', 'dependencies.ws', 'overrides.ws');
      await npm(copy, 'update', 'ws');
      expect(copiesOfWs(copy)).toEqual([expect.stringMatching(/node_modules\/ws$/)]);
    },
    INSTALL_TIMEOUT_MS,
  );

  describe('in a bundle', () => {
    const bundle = (options) =>
      build({ absWorkingDir: project, bundle: true, logLevel: 'silent', ...options });
    // As in bundles.ts: esbuild's child process is no test's leak.
    beforeAll(() => bundle({ stdin: { contents: '' }, write: false }));
    afterAll(stop);

    it.each([
      ['cjs', 'swapped.cjs'],
      ['esm', 'swapped.mjs'],
    ])('works for Node, as %s', async (format, name) => {
      const outfile = join(root, name);
      const { warnings } = await bundle({
        entryPoints: ['main.mjs'],
        platform: 'node',
        format,
        outfile,
        banner: bannerFor(format),
      });
      expect(warnings).toEqual([]);
      expect(await node(root, outfile)).toBe(SAME_CLASSES);
    });

    it('can be imported in a browser, and throws when called', async () => {
      const contents =
        "import ws, { WebSocket } from 'ws'; Object.assign(globalThis, { ws, Named: WebSocket });";
      const { outputFiles } = await bundle({ stdin: { contents, resolveDir: project }, write: false });
      const page = {};
      runInNewContext(outputFiles[0].text, page);
      expect(page.Named).toBeUndefined();
      expect(() => new page.ws('ws://127.0.0.1')).toThrow('ws does not work in the browser');
    });
  });
}
