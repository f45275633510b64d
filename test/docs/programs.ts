// Runs the programs of the docs and of examples/ as users would: in their own process, on the built package.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** The code blocks of a page that start with a comment such as `// server.mjs`, by that name. */
export function programsIn(page) {
  const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(
    /^```js\r?\n\/\/ (\S+\.m?js)\r?\n(.*?)^```/gms,
  );
  return new Map([...blocks].map(([, name, code]) => [name, code]));
}

/** An empty project in which `finwire` resolves, and so do `packages`, from the checkout's tools. */
export function makeProject(...packages) {
  const folder = mkdtempSync(join(tmpdir(), 'finwire-docs-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules', 'finwire'), 'junction');
  for (const name of packages) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name), 'junction');
  }
  return folder;
}

/** `printed` resolves with the first match of a pattern in the output, and `exited` with the code and all output. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, args, { cwd: ROOT, ...options });
  let output = '';
  const waiting = new Set();
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text;
      for (const check of waiting) check();
    });
  }
  const exited = once(child, 'close').then(([code]) => ({ code, output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const check = () => pattern.test(output) && resolve(pattern.exec(output));
      waiting.add(check);
      check();
      exited.then(() => reject(new Error(`It exited without printing ${pattern}:\n${output}`)));
    });
  return { child, printed, exited };
}

/** The docs use port 8080, which a test may not take. */
export function startProgram(folder, name, code, port, env = {}) {
  writeFileSync(join(folder, name), code.replaceAll('8080', String(port)));
  return startNode([name], { cwd: folder, env: { ...process.env, ...env } });
}
