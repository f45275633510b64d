// Real runs of Jest and vitest, over the consumer's tests and the recipe of docs/recipes.md.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { programsIn } from '../docs/programs.js';
import { node, TOOLS } from './workspace.js';

const RECIPES = programsIn('docs/recipes.md');
const JEST_RECIPE = RECIPES.get('reminder.test.js');
const VITEST_RECIPE = JEST_RECIPE.replace(/.*\n/, RECIPES.get('reminder.test.mjs')).replaceAll(
  'jest.',
  'vi.',
);

export async function runJest(folder) {
  const flags = ['--json', '--runInBand', `--cacheDirectory=${join(folder, '../.cache')}`];
  return JSON.parse(await node(folder, join(TOOLS, 'jest/bin/jest.js'), ...flags));
}

export function itWorksUnderTestRunners(consumer) {
  it('passes under Jest: by default, with fake timers from the start, and in jsdom', async () => {
    const folder = join(consumer, 'jest');
    writeFileSync(join(folder, 'reminder.test.js'), JEST_RECIPE);
    expect(await runJest(folder)).toMatchObject({ success: true, numPassedTestSuites: 6 });
  });

  it('passes under vitest, also in jsdom', async () => {
    const folder = join(consumer, 'vitest');
    writeFileSync(join(folder, 'reminder.test.mjs'), VITEST_RECIPE);
    const output = await node(folder, join(TOOLS, 'vitest/vitest.mjs'), 'run', '--reporter=json');
    expect(JSON.parse(output)).toMatchObject({ success: true, numPassedTests: 3 });
  });
}
