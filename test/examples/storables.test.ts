import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { makeProject, ROOT, startNode } from '../docs/programs.js';
import { newFile, startStorables } from './storables-client.js';
import { storablesSuite } from './storables-suite.js';

describe('the storables example on SQLite', () => storablesSuite(newFile));

describe('the storables command', () => {
  const run = (...args) => startNode(['examples/storables/main.js', '--port', '0', ...args]).exited;

  test('prints a call that works, and stops at Ctrl+C', async () => {
    const { printed, call, child, exited } = await startStorables(newFile());
    const [, url, method, params] = await printed(/npx finwire call (\S+) (\S+) '(.*)'/);
    expect((await startNode(['dist/cli/main.js', 'call', url, method, params]).exited).code).toBe(0);
    expect(await call('/Skill/3')).toMatchObject(JSON.parse(params));
    child.kill('SIGINT');
    expect((await exited).code).toBe(0);
  });

  test('says what is wrong with --database', async () => {
    const file = newFile();
    writeFileSync(file, 'This is a letter, and no database.');
    const [url, letter] = await Promise.all([run('--database', 'mariadb://'), run('--database', file)]);
    expect(url).toEqual({ code: 1, output: expect.stringContaining('--database takes a file, or a URL') });
    expect(letter).toEqual({ code: 1, output: expect.stringMatching(/^Cannot use .*not a database\n$/) });
  });

  test('says which packages to install', async () => {
    const cwd = makeProject();
    writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }');
    const filter = (path) => !path.includes('storables.db');
    for (const name of ['shared', 'storables'])
      cpSync(join(ROOT, 'examples', name), join(cwd, name), { recursive: true, filter });
    const { code, output } = await startNode(['storables/main.js', '--port', '0'], { cwd }).exited;
    expect([code, output]).toEqual([1, expect.stringContaining('npm install kysely')]);
  });
});
