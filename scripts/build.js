// Compiles src/ into a fresh dist/: ES modules, and in dist/cjs/ the same as CommonJS.
// The conditions of `exports` give each tool one of the two, for `import` and `require` alike:
//
//   types            TypeScript: the declarations in dist/cjs/, which those for `import` pass on
//   module-sync      Node and Bun: ES modules
//   module           Bundlers: ES modules
//   node-addons      Node with --no-experimental-require-module, and Jest: CommonJS
//   import, default  Any other tool: ES modules for `import`, and CommonJS for `require`
//
// The main entry's browser build needs both `browser` and `module`, and no `node`. Only a bundler for pages sets just
// those. Test runners set `browser` for jsdom, where a test may still start a server.
//
// finwire/ws is CommonJS for every tool, as ws is. Libraries require it at any moment, and Node throws if they
// require an ES module that an `import()` elsewhere is still loading.
import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, posix } from 'node:path';

// An import would first scan all of the compiler for its exports.
const ts = createRequire(import.meta.url)('typescript');

const CORE_TYPES = './dist/index.d.ts';

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

function writeOutput(fileName, text) {
  const name = posix.relative(options.outDir, fileName);
  const isTypes = name.endsWith('.d.ts');
  if (!isTypes && !name.startsWith('ws/')) write(`dist/${name}`, text);
  // Nobody imports the command.
  if (name.startsWith('cli/')) return;
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: options.target, esModuleInterop: true };
  write(`dist/cjs/${name}`, isTypes ? text : ts.transpile(text, compilerOptions));
}

/** An ES module's types pass on those of CommonJS, so that a program with both sees each class once. */
function writeModuleTypes({ types, browser }, isBrowser = false) {
  if (browser) writeModuleTypes(browser, true);
  if (!types) return;
  const specifier = (path) =>
    posix
      .relative(dirname(types.import), path)
      .replace(/^\b/, './')
      .replace(/d\.ts$/, 'js');
  // Without this, a user's declarations cannot name a type of the core that they got through a layer.
  const core = isBrowser || types.import === CORE_TYPES ? '' : `import '${specifier(CORE_TYPES)}';\n`;
  write(types.import, `${core}export * from '${specifier(types.default)}';\n`);
}

/** `require('finwire/ws')` is the WebSocket class, with the other exports on it. No ES module compiles to that. */
function writeWsEntry() {
  const checker = program.getTypeChecker();
  const symbols = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile('src/ws/index.ts')))
    .filter(({ name }) => name !== 'default');
  const list = (some) => some.map(({ name }) => name).join(', ');
  const values = list(symbols.filter((each) => checker.getAliasedSymbol(each).flags & ts.SymbolFlags.Value));
  const others = list(symbols.filter(({ name }) => name !== 'WebSocket'));

  appendFileSync('dist/cjs/ws/index.js', 'module.exports = exports.default;\n');
  renameSync('dist/cjs/ws/index.d.ts', 'dist/cjs/ws/named-exports.d.ts');
  write(
    'dist/cjs/ws/index.d.ts',
    `import { WebSocket as Base, ${others} } from './named-exports.js';
declare class WebSocket extends Base {}
declare namespace WebSocket {
  export { Base as WebSocket, ${others} };
}
export = WebSocket;\n`,
  );
  const passOn = "import ws from '../cjs/ws/index.js';\nexport default ws;\n";
  write('dist/ws/index.d.ts', `${passOn}export * from '../cjs/ws/named-exports.js';\n`);
  write('dist/ws/index.js', `${passOn}export const { ${values} } = ws;\n`);
}

const { config } = ts.readConfigFile('tsconfig.build.json', ts.sys.readFile);
const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, process.cwd());
const program = ts.createProgram(fileNames, options);

rmSync('dist', { recursive: true, force: true });
const errors = [...program.getSyntacticDiagnostics(), ...program.emit(undefined, writeOutput).diagnostics];
if (errors.length > 0) {
  console.error(ts.formatDiagnostics(errors, ts.createCompilerHost(options)));
  process.exit(1);
}
write('dist/cjs/package.json', '{ "type": "commonjs" }\n');
for (const entry of Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports)) {
  writeModuleTypes(entry);
}
writeWsEntry();
chmodSync('dist/cli/main.js', 0o755);
