// One install of the packed tarball, under every tool chain.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { publint } from 'publint';
import { beforeAll, describe, expect, it } from 'vitest';
import { itBundles } from './bundles.js';
import { itWorksOnceInstalled } from './installed.js';
import { itLoadsOnce } from './loaders.js';
import { itWorksUnderTestRunners } from './test-runners.js';
import { itCompiles } from './typescript.js';
import { createWorkspace, INSTALL_TIMEOUT_MS, node, npm, TOOLS } from './workspace.js';
import { itReplacesWs } from './ws-shim.js';

const { root, source, consumer, tarball } = createWorkspace();

beforeAll(async () => {
  symlinkSync(TOOLS, join(source, 'node_modules'), 'junction');
  await npm(source, 'pack', '--pack-destination', root);
  await npm(consumer, 'install', tarball);
}, INSTALL_TIMEOUT_MS);

itWorksOnceInstalled(consumer);
describe('loaders', () => itLoadsOnce(consumer));
describe('TypeScript', () => itCompiles(consumer));
describe('esbuild', () => itBundles(consumer));
describe('test runners', () => itWorksUnderTestRunners(consumer));
describe('in place of ws', () => itReplacesWs(root, tarball));

it('gets no true complaint from publint', async () => {
  const pack = { tarball: new Uint8Array(readFileSync(tarball)).buffer };
  // It takes ws-shim for a folder of this package, where `exports` would have no effect.
  expect((await publint({ pack, level: 'warning' })).messages).toMatchObject([
    { code: 'NESTED_PACKAGE_JSON_FIELD_IGNORED', args: { filePath: './ws-shim/package.json' } },
  ]);
});

it('has types that resolve in every mode, by @arethetypeswrong/cli', async () => {
  const checker = join(TOOLS, '@arethetypeswrong/cli/dist/index.js');
  expect(await node(root, checker, tarball, '--no-definitely-typed')).toContain('No problems found');
});
