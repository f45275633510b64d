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

it('gives the command --http2', async () => {
  const { url, requests } = await startHttp2();
  expect(await run([url, '--http2', '--wait', '0'])).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(requests.all).toHaveLength(1);
});
