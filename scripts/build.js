// Compiles src/ into a fresh dist/: ES modules, and in dist/cjs/ the same as CommonJS.
// The conditions of `exports` give each tool one of the two, for `import` and `require` alike:
//
//   types            TypeScript: the declarations in dist/cjs/, which those for `import` pass on
//   module-sync      Node and Bun: ES modules
//   module           Bundlers: ES modules
//   node-addons      Node with --no-experimental-require-module, and Jest: CommonJS
//   import, default  Any other tool: ES modules for `import`, and CommonJS for `require`
import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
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
  if (!isTypes) write(`dist/${name}`, text);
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
chmodSync('dist/cli/main.js', 0o755);
