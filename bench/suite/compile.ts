// Turns bench/programs into JavaScript, so that no loader shows in a measured process's CPU or memory.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { swapWs } from './drop-in.js';

const SOURCE = fileURLToPath(new URL('../programs', import.meta.url));

/** It is removed at exit. It lies inside the package, where 'finwire' and 'ws' resolve. */
function makeFolder(): string {
  const folder = mkdtempSync(join(SOURCE, '../.build-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  writeFileSync(join(folder, '.gitignore'), '*\n');
  return folder;
}

/** Returns the folder. */
export function compilePrograms(): string {
  const folder = makeFolder();
  const compilerOptions = { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.ESNext };
  for (const file of readdirSync(SOURCE, { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.ts')) continue;
    const output = join(folder, file.replace(/\.ts$/, '.js'));
    const { outputText } = ts.transpileModule(readFileSync(join(SOURCE, file), 'utf8'), { compilerOptions });
    mkdirSync(dirname(output), { recursive: true });
    writeFileSync(output, outputText);
  }
  return folder;
}

/** Returns a folder with the same programs, in which 'ws' is finwire/ws. */
export function copyForDropIn(programs: string): string {
  const folder = makeFolder();
  cpSync(programs, folder, { recursive: true });
  swapWs(folder);
  return folder;
}
