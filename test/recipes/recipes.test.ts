// Runs the programs of docs/recipes.md as they are printed, each in a process of its own.
import { SignJWT, UnsecuredJWT } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { makeProject, programsIn, startProgram } from '../docs/programs.js';

const RECIPES = programsIn('docs/recipes.md');
const SECRET = 'thirty-two bytes, for tests only';

async function start(name, ...packages) {
  const code = RECIPES.get(name).replace('9464', '0');
  const env = { SESSION_SECRET: SECRET, JWT_SECRET: SECRET };
  const program = startProgram(makeProject(...packages), name, code, 0, env);
  const [, port] = await program.printed(/^Port (\d+)\D/);
  async function dial(path, options) {
    const connection = await connect(`ws://127.0.0.1:${port}${path}`, options);
    onTestFinished(() => connection.terminate());
    return connection;
  }
  return { ...program, port, dial };
}

function request(port, path, { headers, ...init } = {}) {
  return fetch(`http://127.0.0.1:${port}${path}`, { ...init, headers: { connection: 'close', ...headers } });
}

test('Express: a session admits its user, until the logout', async () => {
  const { port, dial } = await start('express.mjs', 'express', 'express-session');
  async function logIn(user) {
    const headers = { 'content-type': 'application/json' };
    const response = await request(port, '/login', {
      method: 'POST',
      headers,
      body: JSON.stringify({ user }),
    });
    return { headers: { cookie: response.headers.get('set-cookie').split(';')[0] } };
  }
  const [ada, bob] = [await logIn('Ada'), await logIn('Bob')];
  const [adas, bobs] = [await dial('/', ada), await dial('/', bob)];
  expect(`${await adas.receive()}; ${await bobs.receive()}`).toBe('Hello, Ada; Hello, Bob');

  await request(port, '/logout', { method: 'POST', ...ada });
  expect(await adas.closed).toMatchObject({ code: 1008, reason: 'Logged out' });
  bobs.send('still here');
  expect((await bobs.receive()).text).toBe('still here');
  for (const options of [ada, {}, { ...bob, origin: 'https://other.example' }]) {
    await expect(dial('/', options)).rejects.toMatchObject({ status: 403 });
  }
});

// On Windows, a signal ends a process at once.
test.skipIf(process.platform === 'win32')('Fastify: app.close() ends with a connection open', async () => {
  const { port, dial, child, exited } = await start('fastify.mjs', 'fastify');
  expect(await (await request(port, '/health')).text()).toBe('ok');
  const connection = await dial('/echo');
  connection.send('hello');
  expect((await connection.receive()).text).toBe('hello');

  child.kill('SIGTERM');
  expect(await connection.closed).toMatchObject({ code: 1001 });
  expect(await exited).toEqual({ code: 0, output: `Port ${port}\nClosed\n` });
});

test('JWT: only a valid token admits, and only until it expires', async () => {
  const { dial } = await start('jwt.mjs', 'jose');
  const now = () => Math.floor(Date.now() / 1000);
  const claims = { sub: 'Ada', aud: 'chat', exp: now() + 365 * 86_400 };
  const sign = (changes, secret = SECRET) =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret));
  const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

  for (const options of [bearer(await sign()), { cookies: { token: await sign() } }]) {
    const connection = await dial('/', options);
    connection.send('hello');
    expect(`${await connection.receive()}; ${await connection.receive()}`).toBe('Hello, Ada; hello');
  }
  const invalid = [
    await sign({}, SECRET.toUpperCase()),
    await sign({ aud: 'other' }),
    await sign({ exp: now() - 1 }),
    await sign({ exp: undefined }),
    new UnsecuredJWT(claims).encode(),
  ];
  for (const options of [{}, ...invalid.map(bearer)]) {
    await expect(dial('/', options)).rejects.toMatchObject({ status: 401 });
  }

  // A token may expire before it arrives. The next one then gets longer.
  let expiring;
  for (let seconds = 1; !expiring; seconds++) {
    expiring = await dial('/', bearer(await sign({ exp: now() + seconds }))).catch(() => {});
  }
  expect(await expiring.closed).toMatchObject({ code: 1008, reason: 'Token expired' });
});

test('AsyncLocalStorage: handlers that overlap each keep their own context', async () => {
  const { dial, printed } = await start('context.mjs');
  const visit = async (room) => {
    const connection = await dial(`/rooms/${room}`);
    for (const text of ['1', '2']) connection.send(room + text);
    await connection.receive();
    await connection.receive();
    await connection.close();
    const { input } = await printed(new RegExp(`^${room} #4: left\n`, 'm'));
    expect(input.split('\n').filter((line) => line.startsWith(`${room} `))).toEqual([
      `${room} #1: joined`,
      `${room} #2: saved "${room}1"`,
      `${room} #3: saved "${room}2"`,
      `${room} #4: left`,
    ]);
  };
  await Promise.all(['a', 'b', 'c', 'd'].map(visit));
});

test('Prometheus: each scrape shows the present totals', async () => {
  const { dial, printed } = await start('metrics.mjs', 'prom-client');
  const [, port] = await printed(/metrics on (\d+)\n/);
  const scrape = async () => (await (await request(port, '/metrics')).text()).split('\n');
  expect(await scrape()).toContain('websocket_memory_bytes 0');
  await expect(dial('/', { origin: 'https://other.example' })).rejects.toMatchObject({ status: 403 });
  const connection = await dial('/');
  for (const count of [1, 2]) {
    connection.send('hello');
    await connection.receive();
    expect((await scrape()).filter((line) => line.startsWith('websocket_'))).toEqual([
      'websocket_connections 1',
      expect.stringMatching(/^websocket_memory_bytes \d+$/),
      `websocket_received_messages_total ${count}`,
      `websocket_sent_messages_total ${count}`,
      'websocket_refusals_total{cause="origins"} 1',
    ]);
  }
});
