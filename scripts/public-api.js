// The public API of a built package, and the pin that it is held to. See docs/testing.md.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import ts from 'typescript';
import { TypeFacts } from './type-facts.js';

export const PIN_FOLDER = fileURLToPath(new URL('../test/package/api/', import.meta.url));

const OPTIONS = {
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
  typeRoots: [fileURLToPath(new URL('../node_modules/@types', import.meta.url))],
  strict: true,
};

/** Named as their pins are: `finwire`, `finwire.rpc`, `finwire.rpc.browser`. */
function entryPointsOf(root) {
  const { name, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return Object.entries(exports)
    .flatMap(([path, entry]) => [
      [path, entry],
      [`${path}/browser`, entry.browser],
    ])
    .filter(([, entry]) => entry?.types)
    .map(([path, entry]) => ({
      name: name + path.slice(1).replaceAll('/', '.'),
      types: resolve(root, entry.types.import ?? entry.types),
      code: resolve(root, entry.import ?? entry.default ?? entry.module),
    }));
}

/** Resolves with a map from each entry point to its facts. */
export async function describeApi(root) {
  const entryPoints = entryPointsOf(root);
  const program = ts.createProgram(
    entryPoints.map(({ types }) => types),
    OPTIONS,
  );
  const checker = program.getTypeChecker();
  const exportsOf = ({ types }) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)))
      .map((each) => [each.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(each) : each, each.name]);
  const isOurFile = ({ fileName }) => !fileName.includes('/node_modules/');
  const isSecondName = ([symbol, name], _index, all) =>
    symbol.name !== name && all.some(([, other]) => other === symbol.name);
  const firstNamesOf = (entry) => exportsOf(entry).filter((...each) => !isSecondName(...each));

  const api = new Map();
  for (const entry of entryPoints) {
    const facts = new TypeFacts(checker, new Map(entryPoints.flatMap(firstNamesOf)), isOurFile);
    const values = await import(pathToFileURL(entry.code).href);
    for (const [symbol, name] of exportsOf(entry).filter(isSecondName)) {
      if (values[name] === values[symbol.name]) facts.lines.add(`${name} is ${symbol.name}`);
    }
    for (const [symbol, name] of firstNamesOf(entry)) {
      if (name in values) facts.addValue(name, symbol);
      if (symbol.flags & ts.SymbolFlags.Type) facts.addType(name, symbol);
    }
    api.set(entry.name, [...facts.lines].sort());
  }
  return api;
}

export function readPin() {
  const files = existsSync(PIN_FOLDER) ? readdirSync(PIN_FOLDER) : [];
  const linesOf = (file) => readFileSync(join(PIN_FOLDER, file), 'utf8').split(/\r?\n/).filter(Boolean);
  return new Map(files.map((file) => [file.replace(/\.txt$/, ''), linesOf(file)]));
}

/** The facts of `api` that `other` lacks. */
export function factsOnlyIn(api, other) {
  return [...api].flatMap(([name, lines]) => {
    const others = new Set(other.get(name));
    return lines.filter((line) => !others.has(line)).map((line) => `${name}: ${line}`);
  });
}
