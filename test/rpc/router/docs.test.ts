import { expect, test } from 'vitest';
import { RpcErrorCode } from '../../../src/rpc/index.js';
import { methodRules } from '../../../src/rpc/server/options.js';
import { compile } from '../../docs/compiler.js';
import { blocksOf, namesIn, read } from '../../docs/markdown.js';
import { makeProject, startProgram } from '../../docs/programs.js';

const page = read('docs/rpc.md');

test('the program type-checks, and prints what the page shows', async () => {
  const [{ code }, { code: output }] = blocksOf(page);
  expect(compile([['router.mjs', code]]).errorsOf('router.mjs')).toEqual([]);
  expect(await startProgram(makeProject(), 'router.mjs', code, 0).exited).toEqual({ code: 0, output });
});

test('the page has every error code and method option', () => {
  const rows = [...page.matchAll(/^\| (-\d+) \| `(\w+)`/gm)].map(([, code, name]) => [name, Number(code)]);
  expect(Object.fromEntries(rows)).toEqual(RpcErrorCode);
  expect([...namesIn(page)]).toEqual(expect.arrayContaining(Object.keys(methodRules)));
});
