// Imports in src point one way, between files and between sibling folders. Imports of types count too.
import { readdirSync, readFileSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../docs/programs.js';
import { importsOf } from './imports.js';

const SOURCE = join(ROOT, 'src');
/** A folder of the core imports only from those of a lower rank. */
const RANKS = { common: 0, protocol: 1, io: 2, compression: 3, connection: 4, server: 5, client: 5 };

/** Each import as `[importer, imported]`. `texts` has each file's text by its path below src. */
function edgesOf(texts) {
  const shorten = (path) => relative(SOURCE, path).replaceAll(sep, '/');
  return Object.entries<string>(texts).flatMap(([file, text]) =>
    importsOf(join(SOURCE, file), text)
      .filter(({ from }) => isAbsolute(from))
      .map(({ from }) => [file.replaceAll(sep, '/'), shorten(from)]),
  );
}

/** An import counts where the two paths part. If a file lies there, such as src/index.ts, no two folders meet. */
function betweenSiblingFolders(edges) {
  return edges.flatMap((edge) => {
    const [importer, imported] = edge.map((path) => path.split('/').slice(0, -1));
    const depth = importer.findIndex((folder, index) => folder !== imported[index]);
    if (depth === -1 || depth >= imported.length) return [];
    return [[importer, imported].map((folders) => folders.slice(0, depth + 1).join('/'))];
  });
}

/** At least one circle from each group that has any. */
function circlesIn(edges) {
  const circles = new Set();
  const visited = new Set();
  const visit = (node, path) => {
    if (path.includes(node)) circles.add([...path.slice(path.indexOf(node)), node].join(' > '));
    if (visited.has(node)) return;
    visited.add(node);
    for (const [importer, imported] of edges) if (importer === node) visit(imported, [...path, node]);
  };
  for (const [importer] of edges) visit(importer, []);
  return [...circles];
}

function againstTheRanks(edges) {
  const isWrong = (edge) => {
    const [importer, imported] = edge.map((path) => path.split('/')[0]);
    return importer in RANKS && importer !== imported && !(RANKS[imported] < RANKS[importer]);
  };
  return edges.filter(isWrong).map((edge) => edge.join(' > '));
}

describe('src', () => {
  const files = readdirSync(SOURCE, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const edges = edgesOf(
    Object.fromEntries(files.map((file) => [file, readFileSync(join(SOURCE, file), 'utf8')])),
  );

  test('has no circle of files', () => {
    expect(edges).toContainEqual(['index.ts', 'common/errors.ts']);
    expect(circlesIn(edges)).toEqual([]);
  });

  test('has no circle of sibling folders', () => {
    expect(circlesIn(betweenSiblingFolders(edges))).toEqual([]);
  });

  test('keeps the order of the folders of the core', () => {
    expect(readdirSync(SOURCE)).toEqual(expect.arrayContaining(Object.keys(RANKS)));
    expect(againstTheRanks(edges)).toEqual([]);
  });
});

describe('a sample is caught', () => {
  test('with a circle of files, whatever the form of the imports', () => {
    const edges = edgesOf({
      'a.ts': "import type { B } from './b.js';",
      'b.ts': "export type * from './c.js';",
      'c.ts': "type D = import('./d.js').D;",
      'd.ts': "import {} from './e.js';",
      'e.ts': "await import('./a.js');",
    });
    expect(circlesIn(edges)).toEqual(['a.ts > b.ts > c.ts > d.ts > e.ts > a.ts']);
  });

  test('with a circle of sibling folders, but not for one between a folder and its subfolder', () => {
    const edges = edgesOf({
      'top/one/deep/a.ts': "import '../../two/b.js'; import '../../e.js';",
      'top/two/c.ts': "import type { D } from '../one/d.js';",
      'top/e.ts': "import './one/d.js';",
    });
    expect(circlesIn(edges)).toEqual([]);
    expect(circlesIn(betweenSiblingFolders(edges))).toEqual(['top/one > top/two > top/one']);
  });

  test('with an import from a higher rank, the same rank or outside the core', () => {
    const edges = edgesOf({
      'io/a.ts': "import '../protocol/b.js'; import './c.js'; import '../connection/d.js';",
      'client/e.ts': "import '../server/f.js'; import '../index.js';",
    });
    expect(againstTheRanks(edges)).toEqual([
      'io/a.ts > connection/d.ts',
      'client/e.ts > server/f.ts',
      'client/e.ts > index.ts',
    ]);
  });
});
