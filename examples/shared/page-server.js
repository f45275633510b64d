// Serves an example's page on loopback, and hands the WebSocket upgrades on the same port to finwire.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { extname } from 'node:path';

const TYPES = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' };

function headersFor(importMap) {
  const hash = importMap ? ` 'sha256-${createHash('sha256').update(importMap).digest('base64')}'` : '';
  return {
    // No inline script but the import map, no framing, and nothing from or to another site.
    'Content-Security-Policy':
      `default-src 'none'; script-src 'self'${hash}; style-src 'self'; connect-src 'self'; img-src data:; ` +
      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    'X-Content-Type-Options': 'nosniff',
    'Referrer-Policy': 'no-referrer',
    'Cache-Control': 'no-cache',
  };
}

/**
 * For the `origins` option. The default would also admit pages on other ports of this machine, and a site
 * that points its own name at 127.0.0.1 (DNS rebinding).
 */
export function isOwnPage(origin, request) {
  const [, host] = /^https?:\/\/((?:127\.0\.0\.1|localhost)(?::\d+)?)$/.exec(origin) ?? [];
  return host !== undefined && host === request.headers.host;
}

function addFolder(pages, prefix, folder) {
  for (const file of readdirSync(folder, { recursive: true }).filter((file) => extname(file) in TYPES)) {
    const name = file.replaceAll('\\', '/');
    pages.set(prefix + (name === 'index.html' ? '' : name), readPage(new URL(name, folder)));
  }
}

/** Requests only look in this table, so no path of theirs reaches the file system. */
function readSite(folder) {
  const pages = new Map([['/base.css', readPage(new URL('base.css', import.meta.url))]]);
  addFolder(pages, '/', folder);
  // A page with an import map loads finwire itself.
  const [, importMap] = /<script type="importmap">(.*?)<\/script>/.exec(pages.get('/').body) ?? [];
  if (importMap)
    addFolder(pages, '/finwire/dist/', new URL('dist/', import.meta.resolve('finwire/package.json')));
  return { pages, headers: headersFor(importMap) };
}

function readPage(url) {
  return { status: 200, type: TYPES[extname(url.pathname)], body: readFileSync(url) };
}

/** `folder` is a file URL that ends in a slash. Returns the page's URL, and serves until Ctrl+C and `onClose`. */
export async function servePage(webSocketServer, { folder, port, tls, onClose }) {
  if (!/^\d{1,5}$/.test(port) || Number(port) > 65535) {
    throw new Error(`The port must be a number from 0 to 65535, not ${JSON.stringify(port)}`);
  }
  const { pages, headers } = readSite(folder);
  const pageServer = tls ? https.createServer(tls) : http.createServer();
  pageServer.on('request', (request, response) => {
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.writeHead(405, { Allow: 'GET, HEAD' }).end();
      return;
    }
    const [path] = request.url.split('?');
    const { status, type, body } = pages.get(path) ?? { status: 404, type: 'text/plain', body: 'Not found' };
    response.writeHead(status, { ...headers, 'Content-Type': `${type}; charset=utf-8` }).end(body);
  });
  webSocketServer.attach(pageServer);

  await once(pageServer.listen(Number(port), '127.0.0.1'), 'listening').catch((error) => {
    if (error.code !== 'EADDRINUSE') throw error;
    throw new Error(`Port ${port} is in use. Choose another with --port, or take a free one with --port 0`);
  });
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, async () => {
      pageServer.close();
      await webSocketServer.close();
      await onClose?.();
      process.exit();
    });
  }
  return `${tls ? 'https' : 'http'}://127.0.0.1:${pageServer.address().port}/`;
}
