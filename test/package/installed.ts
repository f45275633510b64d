import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { manifest, node, npm } from './workspace.js';

/** What must hold in `consumer`, however the package got there. */
export function itWorksOnceInstalled(consumer) {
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

  it('holds the build and the docs, and nothing else', () => {
    const names = readdirSync(join(consumer, 'node_modules/finwire'));
    const expected = ['LICENSE', 'dist', 'docs', 'package.json'];
    expect(names.filter((name) => !name.endsWith('.md')).sort()).toEqual(expected);
  });
}

/** What consumer/use-every-layer.cjs comes to. */
export const EVERY_LAYER = 'hello 3 true hello\n';
