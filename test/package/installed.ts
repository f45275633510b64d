import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { ALL_PAGES, brokenLinks, read } from '../docs/markdown.js';
import { startNode } from '../docs/programs.js';
import { manifest, node, npm } from './workspace.js';

/** What must hold in `consumer`, however the package got there. */
export function itWorksOnceInstalled(consumer) {
  const installed = join(consumer, 'node_modules/finwire');

  it.each(['import.mjs', 'require.cjs'])('echoes, calls and crosses two nodes through %s', async (script) => {
    expect(await node(consumer, script)).toBe(EVERY_LAYER);
  });

  it('has a bin that runs', async () => {
    const output = await npm(consumer, 'exec', '--no', '--', 'finwire', '--version');
    expect(output).toBe(`${manifest.version}\n`);
  });

  it('brings no other package', () => {
    const lock = JSON.parse(readFileSync(join(consumer, 'package-lock.json'), 'utf8'));
    expect(Object.keys(lock.packages)).toEqual(['', 'node_modules/finwire']);
  });

  it('holds the build, the docs and the examples, and nothing else', () => {
    const names = readdirSync(installed);
    const expected = ['LICENSE', 'dist', 'docs', 'examples', 'package.json', 'ws-shim'];
    expect(names.filter((name) => !name.endsWith('.md')).sort()).toEqual(expected);
  });

  it('has docs that link only to what was packed', () => {
    const broken = ALL_PAGES.flatMap((page) =>
      brokenLinks(page, read(page, installed), installed).map((link) => `${page}: ${link}`),
    );
    expect(broken).toEqual([]);
  });

  it('has an example that runs where it is installed', async () => {
    const { printed } = startNode(['examples/chat/main.js', '--port', '0'], { cwd: installed });
    await printed(/http:\/\/\S+:\d+/);
  });
}

/** What consumer/use-every-layer.cjs comes to. */
export const EVERY_LAYER = 'hello 3 true hello\n';
