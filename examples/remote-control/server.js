import { WebSocketServer } from 'finwire';
import { createRouter } from './methods.js';
import { Scene } from './scene.js';
import { createStudioRoute } from './studio/route.js';

export function createServer(tokenFile, { ws = false } = {}) {
  const scene = new Scene();
  const router = createRouter(scene);
  // The example has no page, so no page may connect. Programs send no Origin, and pass.
  const server = new WebSocketServer({ origins: [], maxConnections: 64, maxMessageBytes: 16 * 1024 });
  // Both routes reach the same scene, so both need the session: an open one would be a way around the token.
  // A batch is short because each of its entries may ask for the whole tree.
  const guarded = { session: tokenFile, limits: { maxBatchLength: 10 } };
  server.route('/command', router.handlers({ ...guarded, dialect: 'command' }));
  server.route('/rpc', router.handlers(guarded));
  // That way around, for clients that cannot send a token. Its router is its own, so it gets no broadcast.
  if (ws)
    server.route(
      '/ws',
      createStudioRoute(scene, (method, change) => router.notify(method, change)),
    );
  return server;
}
