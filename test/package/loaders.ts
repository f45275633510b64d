import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { EVERY_LAYER } from './installed.js';
import { ENTRY_POINTS, node, TOOLS } from './workspace.js';

/** A program that both imports and requires each entry point, and prints whether it got the same exports. */
export const IMPORT_AND_REQUIRE = `
  const isSame = (imported, required) =>
    typeof required === 'function'
      ? imported.default === required && imported.Server === required.Server
      : Object.keys(required).length > 0 && Object.keys(required).every((name) => imported[name] === required[name]);
  (async () => {
    ${ENTRY_POINTS.map((name) => `console.log('${name}', isSame(await import('${name}'), require('${name}')));`).join('\n')}
  })();`;
export const ONE_COPY = ENTRY_POINTS.map((name) => `${name} true\n`).join('');

export const WITHOUT_REQUIRE_ESM = '--no-experimental-require-module';

export function itLoadsOnce(consumer) {
  it.each([[[]], [[WITHOUT_REQUIRE_ESM]]])(
    'gives import and require one copy, with the flags %j',
    async (flags) => {
      writeFileSync(join(consumer, 'both.cjs'), IMPORT_AND_REQUIRE);
      expect(await node(consumer, ...flags, 'both.cjs')).toBe(ONE_COPY);
    },
  );

  it('has named imports where Node cannot require an ES module', async () => {
    expect(await node(consumer, WITHOUT_REQUIRE_ESM, 'import.mjs')).toBe(EVERY_LAYER);
  });

  it.each(['import.mjs', 'require.cjs'])('runs %s under tsx', async (script) => {
    expect(await node(consumer, join(TOOLS, 'tsx/dist/cli.mjs'), script)).toBe(EVERY_LAYER);
  });

  it('gives browsers the RPC client alone', async () => {
    const script = "import('finwire/rpc').then((all) => console.log(Object.keys(all).join()))";
    const output = await node(consumer, '--conditions=browser', '--eval', script);
    expect(output).toBe('RpcClient,RpcError,RpcErrorCode\n');
  });
}
