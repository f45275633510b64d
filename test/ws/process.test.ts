// What the process around a connection does: it exits, throws, or fakes its timers.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startNode } from '../docs/programs.js';
import { startRawServer } from '../support/raw-peer.js';
import { callback, implementations, original } from './support.js';

describe.each(implementations)('$name', ({ specifier, pair }) => {
  const start = (code) =>
    startNode([
      '--input-type=module',
      '--eval',
      `import WebSocket, { WebSocketServer } from '${specifier}'; ${code}`,
    ]);

  /** A server in a process of its own, with `code` as the listener of 'connection'. */
  async function startServer(code) {
    const program = start(`
      const wss = new WebSocketServer({ port: 0, host: '127.0.0.1' });
      wss.on('listening', () => console.log('ws://127.0.0.1:' + wss.address().port + '/'));
      wss.on('connection', (ws) => { ${code} });`);
    return { ...program, url: (await program.printed(/^ws:\/\/127\.0\.0\.1:\d+\//))[0] };
  }

  const BYE = "ws.send('bye'); ws.close(1001);";
  test.each([
    ["in 'message'", `ws.on('message', () => { ${BYE} process.exit(); });`],
    ["in 'exit'", `process.on('exit', () => { ${BYE} }); ws.on('message', () => process.exit());`],
    ['before a crash', `ws.on('message', () => { ${BYE} throw new Error('crash'); });`],
  ])("a server's send and close %s arrive", async (_, code) => {
    const { ws, closed, messages } = await original.connect((await startServer(code)).url);
    ws.send('go');
    expect([await closed, messages.all]).toEqual([[1001, ''], ['bye']]);
  });

  test("a client's send before process.exit() arrives", async () => {
    const { url, peers } = await original.serve();
    start(`const ws = new WebSocket('${url}'); ws.on('open', () => { ws.send('bye'); process.exit(); });`);
    const { closed, messages } = await peers.next();
    expect([await closed, messages.all]).toEqual([[1006, ''], ['bye']]);
  });

  test('a process ends by itself once its socket is unreferenced, and its send arrives', async () => {
    const { url, peers } = await original.serve();
    const { exited } = start(`
      const ws = new WebSocket('${url}');
      ws.on('open', () => { ws._socket.unref(); ws.send('bye'); });`);
    expect([await (await peers.next()).messages.next(), await exited]).toEqual([
      'bye',
      { code: 0, output: '' },
    ]);
  });

  test("a fault without a listener of 'error' is uncaught", async () => {
    const { url, accept } = await startRawServer();
    const { exited } = start(`new WebSocket('${url}');`);
    (await accept()).send(3);
    expect(await exited).toEqual({ code: 1, output: expect.stringContaining('WS_ERR_INVALID_OPCODE') });
  });

  test('what a listener or a callback throws is uncaught, and other connections go on', async () => {
    const { url } = await startServer(`
      process.removeAllListeners('uncaughtException').on('uncaughtException', (error) => {
        for (const client of wss.clients) client.send(error.message);
      });
      ws.on('error', () => process.exit(1));
      ws.on('close', () => { throw new Error('in close'); });
      ws.on('message', (data) => {
        if (data == 'listener') throw new Error('in message');
        ws.send(data, { binary: false }, () => { if (data == 'callback') throw new Error('in callback'); });
      });`);
    const bystander = await original.connect(url);
    (await original.connect(url)).ws.send('listener');
    expect(await bystander.messages.next()).toBe('in message');
    (await original.connect(url)).ws.send('callback');
    expect(await bystander.messages.next()).toBe('in callback');
    (await original.connect(url)).ws.close();
    expect(await bystander.messages.next()).toBe('in close');
    bystander.ws.send('echo');
    expect(await bystander.messages.next()).toBe('echo');
  });

  test('a replaced global Promise changes nothing', async () => {
    const { url, peers } = await original.serve({ perMessageDeflate: true });
    start(`
      globalThis.Promise = class extends Promise {};
      const ws = new WebSocket('${url}');
      ws.on('open', () => ws.send('long'.repeat(100_000)));`);
    expect(await (await peers.next()).messages.next()).toBe('long'.repeat(100_000));
  });

  test("a socket whose write throws keeps no other connection's send back", async () => {
    const { url } = await startServer(`
      process.removeAllListeners('uncaughtException').on('uncaughtException', () => {});
      ws.on('message', () => {
        const [first] = wss.clients;
        first._socket._write = first._socket._writev = () => { throw new Error('mine'); };
        try { first.send('a'); } catch {}
        for (const client of [...wss.clients].slice(1)) client.send('b');
      });`);
    await original.connect(url);
    const bystander = await original.connect(url);
    (await original.connect(url)).ws.send('go');
    expect(await bystander.messages.next()).toBe('b');
  });

  test.each([false, true])(
    'fake timers hold nothing up, with perMessageDeflate %j',
    async (perMessageDeflate) => {
      vi.useFakeTimers();
      onTestFinished(() => void vi.useRealTimers());
      const { client, server } = await pair({ perMessageDeflate });
      server.ws.on('message', (data) => server.ws.send(`${data}`));
      for (const text of ['a', 'b'.repeat(200_000), 'c']) {
        await callback((done) => client.ws.send(text, done));
        expect(await client.messages.next()).toBe(text);
      }
      client.ws.close(1000);
      expect([await client.closed, await server.closed]).toEqual(Array(2).fill([1000, '']));
    },
  );
});
