// An agent listens for jobs, and keeps telling the gateway where it is and what it can run.
import { setTimeout as delay } from 'node:timers/promises';
import { WebSocketServer } from 'finwire';
import { RpcError } from 'finwire/rpc';
import { z } from 'zod';
import { GatewayClient } from '../caller/client.js';
import { readGatewayKey, readIdentity } from '../files/keys.js';
import { ErrorCode } from '../protocol/messages.js';
import * as schemas from '../protocol/schemas.js';
import { createRouter } from './router.js';

const actorsSchema = z.record(
  schemas.name,
  z.strictObject({
    actions: z.record(
      schemas.name,
      z.custom((action) => typeof action === 'function', 'must be a function'),
    ),
    concurrency: schemas.actors.element.shape.concurrency.default(1),
    timeoutMs: schemas.jobOptions.timeout_ms,
    keep: z.boolean().default(true),
  }),
);

function describe(actors) {
  return Object.entries(actors).map(([name, { actions, timeoutMs, ...settings }]) => ({
    name,
    actions: Object.keys(actions),
    timeout_ms: timeoutMs,
    ...settings,
  }));
}

export async function startAgent({ dir, name, url, host, port, address, actorsUrl }) {
  const identity = readIdentity(dir, name);
  const gatewayKey = readGatewayKey(dir);
  const module = await import(actorsUrl);
  const actors = schemas.parse(actorsSchema, module.default, "The default export of the actors' file");

  let status = 'ready';
  // The gateway closes a job's connection once it has the return.
  const running = new Set();
  function onJob(connection) {
    if (status !== 'ready') throw new RpcError(ErrorCode.unavailable, 'The agent is stopping');
    running.add(connection);
    connection.closed.then(() => running.delete(connection));
  }
  const router = createRouter({ name, identity, gatewayKey, actors, onJob });
  const server = new WebSocketServer({
    ...router.handlers({ limits: { maxBatchLength: 1, maxConcurrentCalls: 2 } }),
    maxMessageBytes: 2 * schemas.MAX_VALUE_BYTES,
    maxConnections: 4096,
  });
  const listening = await server.listen({ host, port });
  const fields = { address: address ?? listening.url, actors: describe(actors) };

  const gateway = await GatewayClient.connect(url, identity, gatewayKey);
  let time = 0;
  function report(timeoutMs) {
    // The gateway takes only a newer status, so that a recorded one is of no use.
    time = Math.max(time + 1, Date.now());
    return gateway.request('agent_status', { ...fields, status, running: running.size, time }, { timeoutMs });
  }
  let { heartbeat_ms: heartbeatMs } = await report();

  async function keepReporting() {
    for (let lastProblem; ; ) {
      await delay(heartbeatMs);
      try {
        ({ heartbeat_ms: heartbeatMs } = await report(5 * heartbeatMs));
        lastProblem = undefined;
      } catch ({ message }) {
        if (message !== lastProblem) console.error(`${name} cannot report to the gateway: ${message}`);
        lastProblem = message;
      }
    }
  }
  keepReporting();

  /** Takes no more jobs, and finishes those that it has. The caller then ends the process. */
  async function stop() {
    status = 'stopping';
    const reported = report(Math.min(heartbeatMs, 1000)).catch(() => {});
    await Promise.all([reported, ...[...running].map((connection) => connection.closed)]);
    await server.close();
  }

  return { address: fields.address, stop };
}
