// The layers are built on the core's public names, and cost nothing to those who do not import them.
import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT, startNode } from '../docs/programs.js';
import { importsOf } from './imports.js';

const inSource = (path) => join(ROOT, 'src', path);
const CORE = inSource('index.ts');
const COMMON = inSource('common') + sep;

const LAYERS = ['rpc', 'channels', 'cluster'];

function namesTakenBy(file, text?) {
  return importsOf(file, text).flatMap(({ from, names }) => names.map((name) => ({ name, from })));
}

const publicNames = namesTakenBy(CORE).map(({ name }) => name);

describe.each(LAYERS)('finwire/%s', (layer) => {
  const folder = inSource(layer) + sep;

  function privateNamesIn(file, text) {
    const isAllowed = ({ name, from }) =>
      from.startsWith('node:') ||
      from.startsWith(folder) ||
      from.startsWith(COMMON) ||
      (layer === 'channels' && from.startsWith(inSource('rpc') + sep)) ||
      // RpcClient.connect takes the options of connect among its own, and has to read each by name.
      name === 'connectRules' ||
      (from === inSource('protocol/index.ts') && name !== '*') ||
      (from === CORE && publicNames.includes(name));
    return namesTakenBy(join(folder, file), text)
      .filter((each) => !isAllowed(each))
      .map(({ name }) => name);
  }

  test('imports only Node, itself, src/common and names that the core exports', () => {
    const files = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.ts'));
    expect(files).toContain('index.ts');
    expect(files.flatMap((file) => privateNamesIn(file).map((name) => `${file}: ${name}`))).toEqual([]);
  });

  test('would be caught with a private name, a private file, another layer or a package', () => {
    const other = layer === 'cluster' ? 'rpc' : 'cluster';
    const text = `import { UsageError, wrapError as HttpError } from '../index.js';
      export { Queue } from '../connection/queue.js';
      import type { Other } from '../${other}/index.js';
      const redis = await import('redis');`;
    expect(privateNamesIn('sample.ts', text)).toEqual(['wrapError', 'Queue', 'Other', '*']);
  });
});

test('finwire/ws imports no layer and no package', () => {
  const folder = inSource('ws');
  const sources = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .flatMap((name) => importsOf(join(folder, name)).map(({ from }) => from));
  const isCore = (from) =>
    from.startsWith(inSource('')) &&
    ![...LAYERS, 'cli'].some((name) => from.startsWith(inSource(name) + sep));
  expect(sources).toContain(inSource('ws/server.ts'));
  expect(sources.filter((from) => !from.startsWith('node:') && !isCore(from))).toEqual([]);
});

test('src/common imports only Node and itself', () => {
  const sources = readdirSync(COMMON, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .flatMap((file) => importsOf(join(COMMON, file)).map(({ from }) => from));
  expect(sources).toContain(inSource('common/errors.ts'));
  expect(sources.filter((from) => !from.startsWith('node:') && !from.startsWith(COMMON))).toEqual([]);
});

test('importing finwire loads no layer, nor finwire/ws, the command or the CommonJS build', async () => {
  const { code, output } = await startNode(['test/package/consumer/list-loaded.mjs']).exited;
  expect(code).toBe(0);
  expect(output).toContain('/dist/index.js');
  const folders = [...LAYERS, 'ws', 'cli', 'cjs'];
  for (const name of folders) expect(output).not.toContain(`/dist/${name}/`);
});
