// Swaps ws for finwire/ws as an install does, by what lies in node_modules. So no hook runs in a measured process.
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The packages on the way from a program to ws. They are copied, as Node would resolve from a link's target. */
const DEPENDENTS = ['socket.io', 'socket.io-adapter', 'engine.io'];

/** Makes 'ws' mean finwire/ws for the programs in `folder`, and for their dependencies. */
export function swapWs(folder: string): void {
  const modules = join(folder, 'node_modules');
  const forImport = JSON.stringify(import.meta.resolve('finwire/ws'));
  const forRequire = JSON.stringify(createRequire(import.meta.url).resolve('finwire/ws'));
  const files = {
    'package.json': JSON.stringify({ exports: { import: './index.mjs', require: './index.cjs' } }),
    'index.mjs': `export * from ${forImport};\nexport { default } from ${forImport};\n`,
    'index.cjs': `module.exports = require(${forRequire});\n`,
  };
  mkdirSync(join(modules, 'ws'), { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(modules, 'ws', name), text);
  for (const name of DEPENDENTS) {
    const source = fileURLToPath(new URL(`../../node_modules/${name}`, import.meta.url));
    cpSync(source, join(modules, name), { recursive: true, dereference: true });
  }
}
