import { onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { WebSocketServer } from '../../../src/index.js';
import { RpcClient as BrowserClient } from '../../../src/rpc/browser.js';
import { RpcClient, RpcRouter } from '../../../src/rpc/index.js';
import { listen } from '../../support/endpoints.js';
import { Arrivals } from '../../support/recorder.js';
import { startWsServer } from '../../support/ws-peers.js';

/** The two kinds of link. The WebSocket is handed over while it is still connecting. */
export const WAYS = [
  ['RpcClient.connect', (url, options) => RpcClient.connect(url, options)],
  ['a WebSocket of ws', (url, options) => new RpcClient(new WebSocket(url), options)],
];

/** The two entries that can reconnect. The browser's gets a WebSocket of ws, and the events of `page`. */
export const ENTRIES = [
  ['Node', WAYS[0][1]],
  ['a browser', connectAsBrowser],
];
/** A new one for each client, as the last test's socket may close when the globals are gone. */
export let page = new EventTarget();

export function connectAsBrowser(url, options) {
  page = new EventTarget();
  vi.stubGlobal('WebSocket', WebSocket);
  for (const name of ['addEventListener', 'removeEventListener']) vi.stubGlobal(name, page[name].bind(page));
  onTestFinished(() => void vi.unstubAllGlobals());
  return BrowserClient.connect(url, options);
}

/** The next `count` values of a subscription, which stays open. Without a count, all of them. */
export async function take(subscription, count = Number.POSITIVE_INFINITY) {
  const values = [];
  while (values.length < count) {
    const { done, value } = await subscription.next();
    if (done) break;
    values.push(value);
  }
  return values;
}

/** `errors` holds what `onError` got. */
export async function openClient(url, options = {}, open = WAYS[0][1]) {
  const errors = new Arrivals();
  const client = await open(url, { onError: (error) => errors.add(error), ...options });
  onTestFinished(() => void client.close());
  return { client, errors };
}

export function serve(router, options) {
  return listen(new WebSocketServer(router.handlers(options)));
}

/** `hang` ends only when it is aborted. `hanging` holds its calls, and `logged` the params of `log`. */
export function makeRouter() {
  const hanging = new Arrivals();
  const logged = new Arrivals();
  const router = new RpcRouter()
    .method('echo', ({ params }) => params)
    .method('log', ({ params }) => logged.add(params))
    .method('hang', ({ signal }) => {
      const aborted = new Promise((resolve) =>
        signal.addEventListener('abort', () => resolve(signal.reason)),
      );
      hanging.add({ aborted });
      return aborted;
    });
  return { router, hanging, logged };
}

/** A client whose server is the test: `next()` is the client's next message, and `send` takes a value. */
export async function openScripted(open, options) {
  const { url, peers } = await startWsServer();
  const { client, errors } = await openClient(url, options, open);
  const peer = await peers.next();
  await client.drain();
  const next = async () => JSON.parse(await peer.messages.next());
  const send = (value) => peer.socket.send(JSON.stringify(value));
  /** Passes only if the client has sent nothing else, and proves that it has read all that came before. */
  const roundTrip = async () => {
    const result = client.call('probe');
    const { method, id } = await next();
    if (method !== 'probe') throw new Error(`The client sent ${method}`);
    send(success(id, null));
    await result;
  };
  return { client, errors, peer, next, send, roundTrip };
}

export const success = (id, result) => ({ jsonrpc: '2.0', result, id });
export const failure = (id, code, data, message = 'No') => ({
  jsonrpc: '2.0',
  error: { code, message, data },
  id,
});
export const notification = (method, params) => ({ jsonrpc: '2.0', method, params });
export const fulfilled = (value) => ({ status: 'fulfilled', value });
