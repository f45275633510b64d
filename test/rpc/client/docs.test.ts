import { expect, test } from 'vitest';
import { compile } from '../../docs/compiler.js';
import { blocksOf, read } from '../../docs/markdown.js';
import { makeProject, startProgram } from '../../docs/programs.js';

test.each(['rpc-client', 'subscriptions'])(
  'the first program of %s.md type-checks, and prints what it shows',
  async (page) => {
    const [program, printed] = blocksOf(read(`docs/${page}.md`));
    expect(compile([['first.mts', program.code]]).errorsOf('first.mts')).toEqual([]);
    const code = program.code.replace('<typeof router>', '');
    const { exited } = startProgram(makeProject(), 'first.mjs', code, 0);
    expect(await exited).toEqual({ code: 0, output: printed.code });
  },
);
