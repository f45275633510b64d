// What the process around us does: it exits, fakes its timers, or leaves a scope.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { prose } from '../compression/support.js';
import { startNode } from '../docs/programs.js';
import { createAuthority } from '../support/certificates.js';
import { connectPair, ECHO, startClient, startServer } from '../support/endpoints.js';
import { PULL } from '../support/recorder.js';
import { KiB, MiB } from '../support/traffic.js';

const start = (code) => startNode(['--input-type=module', '--eval', code]);

describe('at exit', () => {
  const authority = createAuthority();
  const tls = authority.issueServer();

  /** A server in a process of its own, which runs `action` at the first message. */
  async function receiveFrom(action, listenOptions = {}) {
    const { printed } = start(`
      import { WebSocketServer } from 'finwire';
      const server = new WebSocketServer({ compression: true, onMessage(connection) { ${action} } });
      const options = ${JSON.stringify(listenOptions)};
      console.log((await server.listen({ port: 0, host: '127.0.0.1', ...options })).url);`);
    const [url] = await printed(/wss?:\S+/);
    const { connection, events } = await startClient(url, listenOptions.tls && { tls: { ca: authority.ca } });
    connection.send('go');
    const { code } = await events.disconnect.next();
    return [...events.message.all.map(String), code];
  }

  const BYE = "connection.send('bye'); connection.close(1001); process.exit(0);";
  test.each([
    ['in a handler', BYE, {}],
    ['in a handler, over TLS', BYE, { tls }],
    ['in a timer', `setTimeout(() => { ${BYE} })`, {}],
    ['in an exit handler', `process.on('exit', () => { ${BYE} }); process.exit(0);`, {}],
    [
      'in a SIGTERM handler',
      `process.on('SIGTERM', () => { server.broadcast('bye'); server.close(); process.exit(0); });
       process.kill(process.pid);`,
      {},
    ],
    ['before a crash', "setTimeout(() => { connection.send('bye'); connection.close(1001); throw 1; })", {}],
  ])('a send and a close %s arrive', async (_, action, listenOptions) => {
    expect(await receiveFrom(action, listenOptions)).toEqual(['bye', 1001]);
  });

  test('a message that would be compressed in the thread pool arrives', async () => {
    const action = `connection.send('a'.repeat(40_000)); connection.flush(); ${BYE}`;
    expect(await receiveFrom(action)).toEqual(['a'.repeat(40_000), 'bye', 1001]);
  });

  test('a later message refers to none that went out uncompressed', async () => {
    const [first, second] = [prose(2000, 1), prose(40_000, 2)];
    const { url, events } = await startServer({ compression: { contextTakeover: true } });
    start(`import { connect } from 'finwire';
      const connection = await connect('${url}');
      const texts = ${JSON.stringify([first, second])};
      process.on('exit', () => connection.send(texts[1].slice(-1500)));
      for (const text of texts) connection.send(text);
      connection.flush();
      process.exit(0);`);
    await events.disconnect.next();
    expect(events.message.all.map(String)).toEqual([first, second, second.slice(-1500)]);
  });

  test("a client's send and close arrive", async () => {
    const { url, events } = await startServer();
    start(`import { connect } from 'finwire'; const connection = await connect('${url}'); ${BYE}`);
    expect((await events.disconnect.next()).code).toBe(1001);
    expect(events.message.all.map(String)).toEqual(['bye']);
  });
});

describe('under fake timers', () => {
  async function exercise(connection) {
    const long = Buffer.from(prose(MiB));
    for (const text of ['short', long.toString()]) {
      connection.send(text);
      await connection.drain();
      expect((await connection.receive()).text === text).toBe(true);
    }
    await connection.sendStream([long.subarray(0, 300 * KiB), long.subarray(300 * KiB)]);
    expect((await connection.receive()).bytes.equals(long)).toBe(true);
    await connection.ping();
  }

  test('I/O goes on, whatever the clock does, and after them', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { connection } = (await connectPair({ ...ECHO, compression: true }, PULL)).client;
    await exercise(connection);
    vi.advanceTimersByTime(3_600_000);
    await exercise(connection);
    vi.useRealTimers();
    await exercise(connection);
    expect((await connection.close()).wasClean).toBe(true);
  });

  test('a stubbed process.nextTick holds up no send', async () => {
    const { connection } = (await connectPair(ECHO, PULL)).client;
    const stub = vi.spyOn(process, 'nextTick').mockImplementation(() => {});
    connection.send('under the stub');
    stub.mockRestore();
    expect((await connection.receive()).text).toBe('under the stub');
  });

  test('a heartbeat that began under them beats after them', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { client } = await connectPair({ heartbeat: { intervalMs: 20, timeoutMs: 60_000 } });
    vi.useRealTimers();
    expect(await client.events.ping.next()).toHaveLength(0);
  });
});

test('disposing of a connection closes it cleanly', async () => {
  const { client, server } = await connectPair();
  await client.connection[Symbol.asyncDispose]();
  expect(client.connection.state).toBe('closed');
  expect(await server.events.disconnect.next()).toMatchObject({ code: 1000, wasClean: true });
});
