// Routers served on real sockets, and callers that speak raw JSON through the ws package.
import { once } from 'node:events';
import { expect } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { RpcRouter } from '../../src/rpc/index.js';
import { listen } from '../support/endpoints.js';
import { Arrivals } from '../support/recorder.js';
import { connectWs } from '../support/ws-peers.js';

export const request = (id, method, params) => ({ jsonrpc: '2.0', method, params, id });
export const notification = (method, params) => ({ jsonrpc: '2.0', method, params });
export const success = (id, result) => ({ jsonrpc: '2.0', result, id });
export const failure = (id, code) => ({ jsonrpc: '2.0', error: expect.objectContaining({ code }), id });
export const cancellation = (id) => notification('rpc.cancel', { id });

/**
 * A router with `ping`, `echo` and `hold`. `errors` has what `onError` got. `held.next()` is
 * `{ call, resolve, reject }` for a call of `hold`, the handler that waits for the test.
 */
export function makeRouter(options = {}) {
  const errors = new Arrivals();
  const held = new Arrivals();
  const hold = (call) => new Promise((resolve, reject) => held.add({ call, resolve, reject }));
  const router = new RpcRouter({ onError: (error) => errors.add(error), ...options })
    .method('ping', () => 'pong')
    .method('echo', ({ params }) => params)
    .method('hold', hold);
  return { router, errors, held, hold };
}

/**
 * `makeRouter` with three subscriptions. `count` goes up to `params.to`, in strings if there is a `params.length`, and
 * `pulled.count` is how far all have got. `quiet` waits for its signal. `stuck` yields what each `hold` resolves with.
 * `ended` has the call of each whose `finally` has run.
 */
export function makeFeeds() {
  const made = makeRouter();
  const ended = new Arrivals();
  const pulled = { count: 0 };
  const watched = (source) =>
    async function* (call) {
      try {
        yield* source(call);
      } finally {
        ended.add(call);
      }
    };
  const count = watched(function* ({ params: { to = Number.POSITIVE_INFINITY, length } = {} }) {
    for (let number = 1; number <= to; number++) {
      pulled.count++;
      yield length ? String(number).padEnd(length) : number;
    }
  });
  const quiet = watched(async function* ({ signal }) {
    yield await once(new EventTarget(), 'never', { signal });
  });
  const stuck = watched(async function* (call) {
    for (;;) yield await made.hold(call);
  });
  made.router.subscription('count', count).subscription('quiet', quiet).subscription('stuck', stuck);
  return { ...made, ended, pulled, count, quiet };
}

/** `join()` connects another caller, and `connections` has the server's side of each. */
export async function serve(router, serveOptions, serverOptions) {
  const handlers = router.handlers(serveOptions);
  const connections = new Arrivals();
  const onConnect = (connection) => {
    handlers.onConnect(connection);
    connections.add(connection);
  };
  const served = await listen(new WebSocketServer({ ...handlers, onConnect, ...serverOptions }));
  const join = async () => ({
    ...callerOf(await connectWs(served.url)),
    connection: await connections.next(),
  });
  return { ...served, join };
}

/** One caller of a newly served router, with all that `serve` returns. */
export async function open(router, serveOptions, serverOptions) {
  const served = await serve(router, serveOptions, serverOptions);
  return { ...served, ...(await served.join()) };
}

function callerOf(peer) {
  const send = (...messages) => {
    for (const each of messages) peer.socket.send(typeof each === 'string' ? each : JSON.stringify(each));
  };
  const next = async () => JSON.parse(await peer.messages.next());
  const ask = (message) => {
    send(message);
    return next();
  };
  return {
    ...peer,
    send,
    next,
    ask,
    take: (count) => Promise.all(Array.from({ length: count }, next)),
    /** The result, or else the error's code as `{ code }`. */
    async call(method, params) {
      const { id, result, error } = await ask(request('call', method, params));
      expect(id).toBe('call');
      return error ? { code: error.code } : result;
    },
    /** Shows that all that was sent has been read, and that no JSON-RPC message is on its way. */
    async expectSilence() {
      expect((await ask(request('silence', 'rpc.cancel'))).id).toBe('silence');
    },
  };
}
