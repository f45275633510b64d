// Resources on real servers. A client's name is its connection's `data`.
import { z } from 'zod';
import { WebSocketServer } from '../../../src/index.js';
import { memoryStore, RpcRouter, resourceRouter } from '../../../src/rpc/index.js';
import { listen, startClient } from '../../support/endpoints.js';
import { Arrivals } from '../../support/recorder.js';
import { openClient } from '../client/support.js';

export const schema = z.object({ name: z.string().max(9), owner: z.string().optional() });

/** A record without an owner is everybody's. */
export const byOwner = ({ connection, record }) => [undefined, connection.data].includes(record?.owner);

export const failureOf = (call) =>
  call.then(
    () => 'no failure',
    ({ code, message, data }) => ({ code, message, data }),
  );

/** `join(name)` resolves with a client, and `watch(name)` with a function for all that another has been told. */
export async function serveUsers(options = {}, serveOptions = {}) {
  const errors = new Arrivals();
  const store = options.store ?? memoryStore();
  const users = resourceRouter({ schema, authorize: byOwner, ...options, store });
  const router = new RpcRouter({ onError: (error) => errors.add(error) }).mount('/User', users);
  const handlers = router.handlers(serveOptions);
  const onConnect = (connection) => {
    connection.data = connection.protocol;
    return handlers.onConnect(connection);
  };
  const { server, url } = await listen(
    new WebSocketServer({ ...handlers, onConnect, protocols: ['ann', 'bob', 'cy'] }),
  );
  async function join(name, clientOptions) {
    return (await openClient(url, { protocols: [name], ...clientOptions })).client;
  }
  async function watch(name) {
    const { connection, events } = await startClient(url, { protocols: [name] });
    return async () => {
      await connection.ping();
      return events.message.all
        .map(({ text }) => JSON.parse(text))
        .map(({ method, params }) => [method, params]);
    };
  }
  return { server, router, store, errors, join, watch };
}
