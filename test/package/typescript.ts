import { readdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, it } from 'vitest';
import { ENTRY_POINTS, TOOLS } from './workspace.js';

const STRICT = {
  strict: true,
  exactOptionalPropertyTypes: true,
  declaration: true,
  target: 'es2022',
  lib: ['es2022'],
  types: ['node'],
  typeRoots: [join(TOOLS, '@types')],
};

/** Those of the consumer's files and of finwire's. Checking Node's types too would take most of the time. */
export function errorsOf(consumer, settings, pattern) {
  const { options } = ts.convertCompilerOptionsFromJson({ ...STRICT, ...settings }, consumer);
  const names = readdirSync(consumer).filter((name) => pattern.test(name));
  expect(names).not.toEqual([]);
  const host = ts.createCompilerHost(options);
  const program = ts.createProgram(
    names.map((name) => join(consumer, name)),
    options,
    host,
  );
  const errors = program
    .getSourceFiles()
    .filter(({ fileName }) => resolve(fileName).startsWith(consumer))
    .flatMap((file) => ts.getPreEmitDiagnostics(program, file));
  return ts.formatDiagnostics(errors, host);
}

export function itCompiles(consumer) {
  beforeAll(() => {
    const write = (file, lineFor) =>
      writeFileSync(join(consumer, file), ENTRY_POINTS.map(lineFor).join('\n'));
    write('entry-points.cts', (name, index) => `export import entry${index} = require('${name}');`);
    write('entry-points.mts', (name, index) => `export * as entry${index} from '${name}';`);
  });

  it('compiles CommonJS under node10', () => {
    expect(errorsOf(consumer, { module: 'commonjs', moduleResolution: 'node10' }, /\.cts$/)).toBe('');
  });

  it.each([
    ['node16', 'node16'],
    ['nodenext', 'nodenext'],
    ['bundler', 'preserve'],
  ])('compiles CommonJS and ES modules together under %s', (moduleResolution, module) => {
    expect(errorsOf(consumer, { module, moduleResolution }, /\.[cm]ts$/)).toBe('');
  });

  it("compiles a page with the browser condition, and without Node's types", () => {
    const page = {
      module: 'preserve',
      customConditions: ['browser'],
      lib: ['es2022', 'dom'],
      types: [],
      typeRoots: [],
    };
    expect(errorsOf(consumer, page, /^page\.ts$/)).toBe('');
  });

  it('lets a declaration name a type of the core that came through a layer', () => {
    expect(errorsOf(consumer, { module: 'nodenext' }, /^(typed\.cts|inferred\.mts)$/)).toBe('');
  });
}
