// A folder outside the checkout, in which to pack and install. Other tests use the checkout's dist/ meanwhile.
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';

export const CHECKOUT = fileURLToPath(new URL('../../', import.meta.url));
export const TOOLS = join(CHECKOUT, 'node_modules');
export const manifest = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
/** As users import them: `finwire`, `finwire/rpc` and so on. */
export const ENTRY_POINTS = Object.keys(manifest.exports)
  .filter((entry) => !entry.endsWith('.json'))
  .map((entry) => `finwire${entry.slice(1)}`);
/** Packing compiles the sources, and an install from git first fetches the tools for that. */
export const INSTALL_TIMEOUT_MS = 600_000;
/** Less than a test has, so that a program that hangs is ended and its output shown. */
const RUN_TIMEOUT_MS = 55_000;

const NOT_SOURCES = ['.git', 'node_modules', 'dist'].map((name) => join(CHECKOUT, name));
/** The benchmark's test makes and removes such folders meanwhile, and a copy fails if a file goes from under it. */
const BENCH_BUILDS = join(CHECKOUT, 'bench', '.build-');
const isSource = (path) => !NOT_SOURCES.includes(path) && !path.startsWith(BENCH_BUILDS);
/** What `npm test` or a git hook sets, and that would lead a child back to the checkout. */
const INHERITED = /^(npm_(package|lifecycle|config_local_prefix)|GIT_(DIR|WORK_TREE|INDEX_FILE)|NODE_PATH)/;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name)));

/** Resolves with the standard output. A failure shows both outputs. */
export function exec(cwd, file, args, timeout = RUN_TIMEOUT_MS) {
  return new Promise((resolve, reject) => {
    execFile(file, args, { cwd, env, timeout }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
  });
}

export const node = (cwd, ...args) => exec(cwd, process.execPath, args);

export function npm(cwd, ...args) {
  const all = ['--prefer-offline', '--no-audit', '--no-fund', '--no-update-notifier', ...args];
  // On Windows `npm` is a batch file, which needs a shell. Its script does not.
  const script = process.env.npm_execpath;
  return script?.endsWith('npm-cli.js')
    ? exec(cwd, process.execPath, [script, ...all], INSTALL_TIMEOUT_MS)
    : exec(cwd, 'npm', all, INSTALL_TIMEOUT_MS);
}

/** The two lines of package.json that swap ws for finwire's, as arguments of `npm pkg set`. */
export const SWAP = ['dependencies.ws=file:./node_modules/finwire/ws-shim', 'overrides.ws=$ws'];

/** Where each package named ws really lies, relative to `project`. */
export function copiesOfWs(project) {
  return readdirSync(join(project, 'node_modules'), { recursive: true })
    .map((path) => join(project, 'node_modules', path))
    .filter((path) => path.endsWith(join('node_modules', 'ws')))
    .map((path) => relative(project, realpathSync(path)).replaceAll(sep, '/'));
}

/** `source` is a copy of the working tree, to be packed as `tarball`. `consumer` has no dependency yet. */
export function createWorkspace() {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'finwire-package-')));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  const source = join(root, 'source');
  const consumer = join(root, 'consumer');
  cpSync(CHECKOUT, source, { recursive: true, filter: isSource });
  cpSync(new URL('consumer', import.meta.url), consumer, { recursive: true });
  writeFileSync(join(consumer, 'package.json'), JSON.stringify({ name: 'consumer', private: true }));
  return { root, source, consumer, tarball: join(root, `finwire-${manifest.version}.tgz`) };
}
