// finwire/rpc and finwire/cluster are built on the core's public names, and cost nothing to those who do not import them.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { ROOT, startNode } from '../docs/programs.js';

const inSource = (path) => join(ROOT, 'src', path);
const CORE = inSource('index.ts');

// Browsers cannot load the core's index, so their files take the same names from the errors' own file.
const ERRORS = inSource('common/errors.ts');
const COMMON = inSource('common') + sep;

/** `core` is where a layer may take the core's public names from. */
const LAYERS = [
  { name: 'rpc', core: [CORE, ERRORS] },
  { name: 'cluster', core: [CORE] },
];

/** Each name that a file imports or passes on, with its source. `*` stands for every other form of import. */
function namesTakenBy(file, text = readFileSync(file, 'utf8')) {
  const { statements } = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  return ts.preProcessFile(text, true, true).importedFiles.flatMap(({ fileName, pos }) => {
    const statement = statements.find((each) => each.pos <= pos && pos < each.end);
    const elements = (statement.importClause?.namedBindings ?? statement.exportClause)?.elements;
    const names = elements?.map((each) => (each.propertyName ?? each.name).text) ?? ['*'];
    const from = fileName.startsWith('.') ? join(dirname(file), fileName.replace(/\.js$/, '.ts')) : fileName;
    return names.map((name) => ({ name, from }));
  });
}

const publicNames = namesTakenBy(CORE).map(({ name }) => name);

describe.each(LAYERS)('finwire/$name', (layer) => {
  const folder = inSource(layer.name) + sep;

  function privateNamesIn(file, text) {
    const isAllowed = ({ name, from }) =>
      from.startsWith('node:') ||
      from.startsWith(folder) ||
      from.startsWith(COMMON) ||
      // RpcClient.connect takes the options of connect among its own, and has to read each by name.
      name === 'connectRules' ||
      (layer.core.includes(from) && publicNames.includes(name));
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
    const other = LAYERS.find((each) => each !== layer).name;
    const text = `import { UsageError, wrapError as HttpError } from '../index.js';
      export { Queue } from '../connection/queue.js';
      import type { Other } from '../${other}/index.js';
      const redis = await import('redis');`;
    expect(privateNamesIn('sample.ts', text)).toEqual(['wrapError', 'Queue', 'Other', '*']);
  });
});

test('of the core, src/common imports only the public errors', () => {
  const taken = readdirSync(COMMON)
    .flatMap((file) => namesTakenBy(join(COMMON, file)))
    .filter(({ from }) => !from.startsWith('node:') && !from.startsWith(COMMON));
  expect(new Set(taken.map(({ from }) => from))).toEqual(new Set([ERRORS]));
  expect(publicNames).toEqual(expect.arrayContaining(taken.map(({ name }) => name)));
});

test('importing finwire loads no layer, nor the command or the CommonJS build', async () => {
  const { code, output } = await startNode(['test/package/consumer/list-loaded.mjs']).exited;
  expect(code).toBe(0);
  expect(output).toContain('/dist/index.js');
  const folders = [...LAYERS.map(({ name }) => name), 'cli', 'cjs'];
  for (const name of folders) expect(output).not.toContain(`/dist/${name}/`);
});
