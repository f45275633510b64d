// Runs the script of a page from the docs, with ws as the browser's WebSocket. ws has the same `on…` properties.
import { runInNewContext } from 'node:vm';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';

/** `headers` are what the browser would add to the handshake, and `globals` what else the script uses. */
export function runPage(html, headers, globals) {
  class PageSocket extends WebSocket {
    constructor(url) {
      super(url, { headers });
      onTestFinished(() => this.terminate());
    }
  }
  runInNewContext(/<script>(.*)<\/script>/s.exec(html)[1], { ...globals, WebSocket: PageSocket });
}
