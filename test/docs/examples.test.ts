// The code in the manual type-checks, and a program that is followed by a `text` block prints just that.
import ts from 'typescript';
import { expect, test } from 'vitest';
import { compile } from './compiler.js';
import { blocksOf, read } from './markdown.js';
import { makeProject, programsIn, startProgram } from './programs.js';

const PAGES = [
  'api',
  'api-server',
  'api-client',
  'api-connection',
  'security',
  'from-ws',
  'cluster',
  'workers',
  'subscriptions',
  'channels',
  'pipes',
  'resources',
];

/** A block that starts with `// At the end of NAME` goes on from the page's program of that name. */
function wholeProgram(page, code) {
  const name = /^\/\/ At the end of (\S+)/.exec(code)?.[1];
  return name === undefined ? code : programsIn(`docs/${page}.md`).get(name) + code;
}

const examples = PAGES.flatMap((page) =>
  blocksOf(read(`docs/${page}.md`)).flatMap(({ language, code, line }, index, blocks) => {
    if (language !== 'js' && language !== 'ts') return [];
    const next = blocks[index + 1];
    const output = next?.language === 'text' ? next.code : undefined;
    return {
      place: `docs/${page}.md:${line}`,
      file: `${page}-${line}.m${language}`,
      code: wholeProgram(page, code),
      output,
    };
  }),
);
const WRONG = "import { connect } from 'finwire'; await connect('ws://localhost', { maxPayload: 1 });";
const { errorsOf } = compile([['wrong.mjs', WRONG], ...examples.map(({ file, code }) => [file, code])]);

test('a wrong option in an example is a type error', () => {
  expect(errorsOf('wrong.mjs')).toEqual([expect.stringContaining('maxPayload')]);
});

test.each(examples)('$place type-checks', ({ file }) => {
  expect(errorsOf(file)).toEqual([]);
});

test.each(examples.filter(({ output }) => output !== undefined))(
  '$place prints what the page shows',
  async ({ file, code, output }) => {
    const script = ts.transpile(code, { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.ESNext });
    expect(await startProgram(makeProject('zod'), `${file}.mjs`, script, 0).exited).toEqual({
      code: 0,
      output,
    });
  },
);
