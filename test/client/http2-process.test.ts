// What shows only in a process of its own, which runs the built package.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { run } from '../cli/run-command.js';
import { createAuthority } from '../support/certificates.js';
import { startProxy } from './gatekeepers.js';
import { startHttp2 } from './http2-stage.js';

const INDEX = new URL('../../dist/index.js', import.meta.url).href;

it('loads node:http2 on first use, and holds the process only while a stream is open', async () => {
  const tls = createAuthority().issueServer();
  const [plain, secure] = [await startHttp2(), await startHttp2({ tls })];
  const proxy = await startProxy(secure.port, { tls });
  const script = `
    import { connect } from '${INDEX}';
    const isLoaded = () => process.moduleLoadList.includes('NativeModule http2');
    const seen = [isLoaded()];
    // Stands still, so that no idle session is closed by its timer.
    globalThis.setTimeout = () => ({});
    const tls = { rejectUnauthorized: false };
    for (const [url, proxy] of [['${plain.url}'], ['${secure.url}'], ['${secure.url}', { url: '${proxy.url}', tls }]]) {
      for (const text of ['new', 'reused']) {
        const connection = await connect(url, { http2: true, tls, proxy });
        connection.send(text);
        seen.push((await connection.receive()).text);
        await connection.close();
      }
    }
    console.log(...seen, isLoaded());`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], {
    timeout: 50_000,
  });
  expect(stdout).toBe(`false ${'new reused '.repeat(3)}true\n`);
  expect([plain.sessions.all.length, secure.sessions.all.length]).toEqual([1, 2]);
});

it('survives a collection right after a malformed header block, and then frees the session', async () => {
  const script = `
    import http2 from 'node:http2';
    import { createServer } from 'node:net';
    import { setImmediate } from 'node:timers/promises';
    import { connect } from '${INDEX}';
    const settings = Buffer.from('000006040000000000' + '000800000001', 'hex');
    const headersWithoutStatus = '000005010400000001' + '0001610162';
    const goaway = '000008070000000000' + '0000000100000002';
    const server = createServer((socket) => {
      socket.on('error', () => {}).write(settings);
      // Once the HEADERS of stream 1 have come.
      socket.on('data', (bytes) => bytes.includes('010400000001', 'hex') && socket.end(headersWithoutStatus + goaway, 'hex'));
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    let watched;
    const open = http2.connect;
    http2.connect = (...all) => {
      const session = open(...all);
      watched = new WeakRef(session);
      // Between the end of the native session and that of its stream.
      all[1].createConnection().on('finish', gc).on('close', gc);
      session.request = function (headers) {
        // The options lead to the stream, as an application's may.
        options.data = Object.getPrototypeOf(this).request.call(this, headers);
        return options.data;
      };
      return session;
    };
    let options = { http2: true, handshakeTimeoutMs: 2000, lookup: (_name, _options, done) => done(null, '127.0.0.1') };
    console.log(await connect('ws://chat.test:' + server.address().port, options).catch(({ code }) => code));
    options = null;
    server.close();
    while (watched?.deref()) await setImmediate().then(() => gc()).then(() => setImmediate());`;
  const flags = ['--expose-gc', '--input-type=module', '-e', script];
  const { stdout } = await promisify(execFile)(process.execPath, flags, { timeout: 50_000 });
  // Node 24 does not report this protocol error.
  expect(stdout).toMatch(/^ERR_(?:CONNECT_FAILED|HANDSHAKE_TIMEOUT)\n$/);
});

it('gives the command --http2', async () => {
  const { url, requests } = await startHttp2();
  expect(await run([url, '--http2', '--wait', '0'])).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(requests.all).toHaveLength(1);
});
