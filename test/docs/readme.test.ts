import { expect, it } from 'vitest';
import { blocksOf, read } from './markdown.js';
import { runPage } from './page.js';
import { makeProject, programsIn, startProgram } from './programs.js';

it("runs the README's server and client against each other", async () => {
  const programs = programsIn('README.md');
  expect([...programs.keys()]).toEqual(['server.mjs', 'client.mjs']);
  const project = makeProject();

  const server = startProgram(project, 'server.mjs', programs.get('server.mjs'), 0);
  const [, port] = await server.printed(/Listening on ws:\/\/127\.0\.0\.1:(\d+)\n/);
  const client = startProgram(project, 'client.mjs', programs.get('client.mjs'), port);

  expect(await client.exited).toEqual({ code: 0, output: 'Welcome\nYou said: hello\n' });
  await server.printed(/^[\w-]{22} left with 1000$/m);
});

it("runs the README's page against its server", async () => {
  const server = startProgram(makeProject(), 'server.mjs', programsIn('README.md').get('server.mjs'), 0);
  const [, port] = await server.printed(/Listening on ws:\/\/127\.0\.0\.1:(\d+)\n/);
  const { code } = blocksOf(read('README.md')).find(({ language }) => language === 'html');

  const lines = [];
  await new Promise((resolve) => {
    const log = (line) => lines.push(line) === 2 && resolve(lines);
    runPage(code.replace('8080', port), { origin: 'http://localhost:3000' }, { console: { log } });
  });
  expect(lines).toEqual(['Welcome', 'You said: hello']);
});
