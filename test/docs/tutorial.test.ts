// Follows docs/tutorial.md: saves its files, applies its diffs, and uses the program after each step.
import { EventEmitter, on } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { blocksOf, read } from './markdown.js';
import { runPage } from './page.js';
import { makeProject, programsIn, startProgram } from './programs.js';

const STEPS = read('docs/tutorial.md').split(/^## \d\. /m);
const PROGRAMS = programsIn('docs/tutorial.md');

function applyDiff(program, diff) {
  const before = diff.replace(/^\+.*\n/gm, '').replace(/^./gm, '');
  const after = diff.replace(/^-.*\n/gm, '').replace(/^./gm, '');
  expect(program.split(before), `one place for:\n${diff}`).toHaveLength(2);
  return program.replace(before, () => after);
}

async function startAfter(step, env = {}) {
  const project = makeProject();
  let program = PROGRAMS.get('server.mjs');
  for (const { language, code } of blocksOf(STEPS.slice(0, step + 1).join(''))) {
    if (language === 'diff') program = applyDiff(program, code);
    if (language === 'html') writeFileSync(join(project, 'index.html'), code);
  }
  writeFileSync(join(project, 'login.mjs'), PROGRAMS.get('login.mjs'));
  const server = startProgram(project, 'server.mjs', program, 0, { CHAT_PASSWORD: 'sesame', ...env });
  const [, port] = await server.printed(/Listening on port (\d+)\n/);
  return { ...server, origin: `http://127.0.0.1:${port}` };
}

async function enter(origin, room, headers = {}) {
  const connection = await connect(`${origin}/rooms/${room}`, { headers });
  onTestFinished(() => connection.terminate());
  await connection.receive();
  return connection;
}

async function request(origin, options = {}) {
  const headers = { connection: 'close', ...options.headers };
  const response = await fetch(origin, { ...options, headers, redirect: 'manual' });
  return { html: await response.text(), setCookie: response.headers.get('set-cookie') };
}

const logIn = (origin, password) =>
  request(origin, { method: 'POST', body: new URLSearchParams({ user: 'Ada', password }) });

/** Opens the page, says hello, and resolves with the two lines that it shows. */
async function chatOnPage(origin, headers = {}) {
  const log = new EventEmitter();
  const lines = on(log, 'line');
  const nextLine = async () => (await lines.next()).value[0];
  const form = { onsubmit: undefined };
  const elements = { log: { append: (text) => log.emit('line', text) }, form, line: { value: 'hello' } };
  const globals = { location: { origin }, document: { getElementById: (id) => elements[id] } };
  runPage((await request(origin, { headers })).html, { origin, ...headers }, globals);
  const joined = await nextLine();
  form.onsubmit(new Event('submit'));
  return joined + (await nextLine());
}

test('a room gets its own messages only', async () => {
  const { origin } = await startAfter(1);
  const [kitchen, first] = [await enter(origin, 'kitchen'), await enter(origin, 'lobby')];
  (await enter(origin, 'lobby')).send('hello');
  expect((await first.receive()).text).toBe('guest joined');
  expect((await first.receive()).text).toBe('guest: hello');
  kitchen.send('alone');
  expect((await kitchen.receive()).text).toBe('guest: alone');
});

test('the page chats', async () => {
  const { origin } = await startAfter(2);
  expect(await chatOnPage(origin)).toBe('guest joined\nguest: hello\n');
});

test('the login admits only those with the password', async () => {
  const { origin } = await startAfter(3);
  await expect(enter(origin, 'lobby')).rejects.toMatchObject({ status: 403 });
  expect(await logIn(origin, 'wrong')).toEqual({ html: expect.stringContaining('Log in'), setCookie: null });
  const [cookie] = (await logIn(origin, 'sesame')).setCookie.split(';');
  expect(await chatOnPage(origin, { cookie })).toBe('Ada joined\nAda: hello\n');
});

// Windows has no SIGTERM to handle.
test.skipIf(process.platform === 'win32')(
  'the deployed server limits messages and stops cleanly',
  async () => {
    const { origin, child, exited } = await startAfter(4, { NODE_ENV: 'production' });
    const { setCookie } = await logIn(origin, 'sesame');
    expect(setCookie).toContain('; Secure');
    const [cookie] = setCookie.split(';');
    const [wordy, quiet] = [await enter(origin, 'a', { cookie }), await enter(origin, 'b', { cookie })];
    wordy.send('x'.repeat(4097));
    expect((await wordy.closed).code).toBe(1009);
    child.kill('SIGTERM');
    expect((await quiet.closed).code).toBe(1001);
    expect((await exited).code).toBe(0);
  },
);
