// Channels on real sockets, with followers that use RpcClient.
import { expect, onTestFinished } from 'vitest';
import { OPEN } from '../../src/channels/history.js';
import { Channels } from '../../src/channels/index.js';
import { WebSocketServer } from '../../src/index.js';
import { RpcClient, RpcRouter } from '../../src/rpc/index.js';
import { listen } from '../support/endpoints.js';

export const eventually = (read) => expect.poll(read, { timeout: 30_000, interval: 10 });
export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
export const reconnect = { backoff: { initialDelayMs: 5, maxDelayMs: 50 } };
/** The member is the query's `user`. */
export const member = (call) => call.connection.request.query.get('user');

/** `errors` has what both `onError`s got. `link` is the node's way to its history, for spies. */
export async function startNode(history, options = {}) {
  const node = { errors: [] };
  const onError = (error) => node.errors.push(error);
  const spied = { maxAgeMs: history.maxAgeMs, [OPEN]: (listener) => (node.link = history[OPEN](listener)) };
  const channels = new Channels({ authorize: () => true, history: spied, onError, ...options });
  onTestFinished(() => channels.close());
  const router = new RpcRouter({ onError }).mount('channels', channels.router);
  const { server, url } = await listen(new WebSocketServer(router.handlers()));

  async function connect({ user, ...options } = {}) {
    const client = await RpcClient.connect(user ? `${url}?user=${user}` : url, options);
    onTestFinished(() => client.close());
    return client;
  }

  return Object.assign(node, {
    channels,
    server,
    url,
    connect,
    /** With a connection of its own, which reconnects. */
    async follow(name, { after, ...options } = {}) {
      const client = await connect({ reconnect, ...options });
      const subscription = client.subscribe('channels.follow', { name, after });
      await subscription.ready;
      return subscription;
    },
    publishAll: (name, values) => Promise.all(values.map((value) => channels.publish(name, value))),
    dropSockets() {
      for (const connection of server.connections.values()) connection.terminate();
    },
  });
}

/** A message as its data, and any other event in words. */
function brief(event) {
  if (event.type === 'message') return event.data;
  return [event.type, ...(event.members?.toSorted() ?? []), event.member ?? []].flat().join(' ');
}

export async function take(subscription, count) {
  const events = [];
  while (events.length < count) events.push(brief((await subscription.next()).value));
  return events;
}

export async function takeThrough(subscription, last) {
  const events = [];
  while (events.at(-1) !== last) events.push(...(await take(subscription, 1)));
  return events;
}
