import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { inspect } from 'node:util';
import pino from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { HttpError, WebSocketServer } from '../../src/index.js';
import { dial, ECHO, listen, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { ask, askUpgrade, eventually, expectEcho, watchChannel } from './support.js';

const FORGERY = 'x\r\nfinwire: forged \x1b[2J\x9b\u2028\u202e%s';

function capture(makeLogger, toText) {
  const lines = [];
  const write = (chunk, _encoding, done) => {
    lines.push(toText(String(chunk)));
    done();
  };
  return { logger: makeLogger(new Writable({ write })), lines };
}

const LOGGERS = {
  console: () =>
    capture(
      (stream) => new Console(stream),
      (line) => line.slice(0, -1),
    ),
  pino: () =>
    capture(
      (stream) => pino({ level: 'debug' }, stream),
      (line) => JSON.parse(line).msg,
    ),
};

describe.each(Object.keys(LOGGERS))('a logger from %s', (kind) => {
  test("tells a server's life, without queries or credentials", async () => {
    const { logger, lines } = LOGGERS[kind]();
    const { server, url, port, events } = await startServer({ logger });
    await askUpgrade(port, { Origin: 'https://other.example' }, '/a?token=secret');
    await (await dial(`${url}/b?token=secret`, { headers: { Authorization: 'secret' } })).close(1000, 'bye');
    const { id } = await events.connect.next();
    await server.close();
    expect(lines).toEqual([
      `finwire: listening on ${url}`,
      expect.stringMatching(
        /^finwire: refused 127.0.0.1 on "\/a" \(403\): The origin "https:\/\/other.example" /,
      ),
      `finwire: connection ${id} opened on "/b" with 127.0.0.1`,
      `finwire: connection ${id} closed with 1000: "bye"`,
      'finwire: closed',
    ]);
  });

  test("gets a peer's text on one line, without escape codes", async () => {
    const { logger, lines } = LOGGERS[kind]();
    const server = new WebSocketServer({
      logger,
      onUpgrade({ query }) {
        if (query.has('name')) throw new HttpError(403, { body: query.get('name') });
      },
      onMessage(_connection, message) {
        throw new Error(message.text);
      },
    });
    const { url, port } = await listen(server);
    await askUpgrade(port, {}, `/?name=${encodeURIComponent(FORGERY)}`);
    await (await dial(url)).close(1000, FORGERY);
    const client = await dial(url);
    client.send(FORGERY);
    await client.closed;
    await server.close();
    expect(lines.filter((line) => line.includes('forged'))).toHaveLength(4);
    for (const line of lines) expect(line).toMatch(/^finwire: (?!forged)[ -~]+$/);
  });
});

test.each([
  [new Error('broken'), 'broken'],
  [{ [inspect.custom]: () => JSON.parse('{') }, 'cannot be shown'],
])('without a logger only what a handler throws is printed (%#)', async (thrown, words) => {
  const printed = [];
  for (const level of ['debug', 'log', 'info', 'warn', 'error']) {
    vi.spyOn(console, level).mockImplementation((line) => printed.push([level, line]));
  }
  onTestFinished(() => void vi.restoreAllMocks());
  const { url, port } = await listen(new WebSocketServer({ onMessage: () => Promise.reject(thrown) }));
  await ask(port, 'nonsense\r\n\r\n');
  const client = await dial(url);
  client.send('a');
  expect((await client.closed).code).toBe(1011);
  expect(printed).toEqual([['error', expect.stringContaining(words)]]);
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('a logger that %s harms nothing', async (_name, fail) => {
  const { url } = await startServer({
    ...ECHO,
    logger: { debug: fail, info: fail, warn: fail, error: fail },
  });
  await expectEcho(await connectWs(url));
});

test('stats counts connections, messages, bytes, refusals and closes', async () => {
  const { server, port, events } = await startServer(ECHO);
  const atStart = server.stats();
  const peers = [];
  while (peers.length < 5) peers.push(await connectRaw(port));
  const [polite, lost, faulty] = peers;
  polite.send(Op.text, 'hello');
  await polite.readText();
  events.connect.all[4].subscribe('a');
  expect(server.stats()).toEqual({
    memoryBytes: 0,
    connections: 5,
    handshakes: 0,
    draining: 0,
    topics: 1,
    accepted: 5,
    messagesReceived: 1,
    messagesSent: 1,
    bytesReceived: 11,
    bytesSent: 7,
    refusals: {},
    closes: {},
  });

  polite.sendClose();
  polite.end();
  lost.reset();
  faulty.send(Op.text, Buffer.from([0xff]));
  faulty.end();
  events.connect.all[3].terminate();
  await ask(port, 'nonsense\r\n\r\n');
  await ask(port, 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await askUpgrade(port, { Origin: 'null' });
  await eventually(() => server.stats().connections).toBe(1);
  expect(server.stats().refusals).toEqual({ malformed: 1, notWebSocket: 1, origins: 1 });
  expect(server.stats().closes).toEqual({
    clean: 1,
    terminated: 1,
    ERR_CONNECTION_LOST: 1,
    ERR_INVALID_UTF8: 1,
  });
  expect([atStart.accepted, atStart.refusals, atStart.closes]).toEqual([0, {}, {}]);
});

test('diagnostics channels tell of both ends of a connection, and of refusals', async () => {
  const [connects, disconnects, refusals] = ['connect', 'disconnect', 'refusal'].map((name) =>
    watchChannel(`finwire.${name}`),
  );
  const { server, url, port, events } = await startServer();
  const client = await dial(url);
  await client.close(4000, 'done');
  const ends = new Map([
    [server, (await events.connect.next()).id],
    [undefined, client.id],
  ]);
  for (const channel of [connects, disconnects]) {
    expect(new Map((await channel.take(2)).map((each) => [each.server, each.connection.id]))).toEqual(ends);
  }
  for (const { info } of disconnects.all) expect(info).toMatchObject({ code: 4000, reason: 'done' });

  await askUpgrade(port, { Origin: 'null' }, '/a');
  const refusal = await refusals.next();
  expect(refusal.server).toBe(server);
  expect(refusal).toMatchObject({
    cause: 'origins',
    status: 403,
    remoteAddress: '127.0.0.1',
    request: { url: '/a' },
  });
});
