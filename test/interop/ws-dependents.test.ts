// Libraries that are written for ws, on finwire. Each program in ws-dependents/ also passes on ws itself.
import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import {
  CHECKOUT,
  copiesOfWs,
  createWorkspace,
  INSTALL_TIMEOUT_MS,
  node,
  npm,
  SWAP,
} from '../package/workspace.js';

const DEPENDENTS = new URL('ws-dependents', import.meta.url);
const PROGRAMS = readdirSync(DEPENDENTS).filter((name) => name.endsWith('.js') && name !== 'support.js');

const { root, source, tarball } = createWorkspace();
const project = join(root, 'dependents');
/** The only package that comes as a peer alone is TypeScript, which is large. */
const install = (...names) => npm(project, 'install', '--ignore-scripts', '--omit=peer', ...names);
let copiesBefore;

beforeAll(async () => {
  // The checkout has been built, and packing would build again.
  cpSync(join(CHECKOUT, 'dist'), join(source, 'dist'), { recursive: true });
  await npm(source, 'pkg', 'delete', 'scripts.prepare');
  await npm(source, 'pack', '--pack-destination', root);

  // In a project with a lock file, npm removes the nested copies of ws only if finwire is there before the swap.
  cpSync(DEPENDENTS, project, { recursive: true });
  await install(tarball);
  copiesBefore = copiesOfWs(project);
  await npm(project, 'pkg', 'set', ...SWAP);
  await install();
}, INSTALL_TIMEOUT_MS);

test('the swap leaves no copy of ws', async () => {
  expect(copiesBefore).toContain('node_modules/@nestjs/platform-ws/node_modules/ws');
  expect(copiesOfWs(project)).toEqual(['node_modules/finwire/ws-shim']);
  expect(await npm(project, 'ls', 'ws')).not.toContain('invalid');
});

// A program fails by an assertion of its own, or by not ending.
test.each(PROGRAMS)('%s carries its traffic and ends', async (program) => {
  await expect(node(project, program)).resolves.toBe('');
});
