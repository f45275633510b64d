// A page that loads the built browser entries as plain ES modules, through an import map.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { manifest } from '../../package/workspace.js';

const imports = {
  finwire: manifest.exports['.'].browser.module,
  'finwire/rpc': manifest.exports['./rpc'].browser.import,
};
const PAGE = `<!doctype html><script type="importmap">${JSON.stringify({ imports })}</script>
<script type="module">
  import * as finwire from 'finwire';
  import * as rpc from 'finwire/rpc';
  Object.assign(globalThis, { finwire, rpc });
</script>`;

/** Serves a page in which `finwire` and `rpc` are the modules. Resolves with the HTTP `server` and the `url`. */
export async function serveModulePage() {
  const server = createServer(async ({ url }, response) => {
    if (url === '/') return response.setHeader('Content-Type', 'text/html').end(PAGE);
    if (!/^\/dist\/[\w/-]+\.js$/.test(url)) return response.writeHead(404).end();
    response.setHeader('Content-Type', 'text/javascript');
    response.end(await readFile(new URL(`../../..${url}`, import.meta.url)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}
