// Runs a job on an agent, over a connection of its own. If either end dies, the other sees the connection close.
import { RpcClient } from 'finwire/rpc';
import { z } from 'zod';
import { ErrorCode, openReturn, signCall } from '../protocol/messages.js';
import { isWithinLimits, MAX_VALUE_BYTES, parse } from '../protocol/schemas.js';
import { hasEnded } from './job.js';

const outcomeSchema = z.union([
  z.strictObject({ error: z.string().max(1000) }),
  z.strictObject({ result: z.custom((result) => result !== undefined && isWithinLimits(result)) }),
]);

export function createDispatch({ identity, config, jobs, agents }) {
  const { heartbeatMs, lapseMs } = config;
  const attempts = new Map();

  async function runOn({ agent, actor }, job, signal) {
    const { address, pubkey } = agent.report;
    const client = await RpcClient.connect(address, {
      signal,
      handshakeTimeoutMs: lapseMs,
      timeoutMs: lapseMs,
      heartbeat: { intervalMs: heartbeatMs, timeoutMs: lapseMs },
      maxMessageBytes: 2 * MAX_VALUE_BYTES,
    });
    try {
      const challenge = parse(
        z.uuid(),
        await client.call('challenge', undefined, { signal }),
        'The challenge',
      );
      const { id, context, params } = job;
      const call = signCall(identity, pubkey, 'run', {
        rpc_id: challenge,
        method_name: `${job.actor}.${job.action}`,
        params: { id, user: config.users.get(job.caller), context, params },
      });
      await jobs.start(job);
      const timeoutMs = Math.min(job.timeoutMs, actor.timeout_ms ?? Infinity);
      try {
        const message = await client.call(`run.${job.actor}`, call, { signal, timeoutMs });
        return parse(outcomeSchema, openReturn(identity, pubkey, call, message), 'The outcome');
      } catch (error) {
        if (error.code === ErrorCode.timeout) return { error: `Timed out after ${timeoutMs} ms` };
        throw error;
      }
    } finally {
      client.close();
    }
  }

  async function attempt(job) {
    const slot = agents.reserve(job);
    if (slot === undefined) return;
    const { agent, actor } = slot;
    try {
      const signal = await jobs.plan(job, agent.name, actor.keep);
      if (signal === undefined) return;
      const outcome = await runOn(slot, job, signal).catch((error) => {
        if (!signal.aborted) {
          agents.markLost(agent);
          console.error(`Lost ${agent.name}: ${error.message}`);
        }
        return { lost: `The agent ${agent.name} was lost` };
      });
      await jobs.finish(job, outcome);
    } finally {
      slot.release();
    }
  }

  return async function dispatch(key, queueId) {
    const job = jobs.getOpen(key);
    if (job?.queueId !== queueId) return true;
    // While Redis is away a lock can lapse, and BullMQ then hands out a job that is still running here.
    if (!attempts.has(job))
      attempts.set(
        job,
        attempt(job).finally(() => attempts.delete(job)),
      );
    await attempts.get(job);
    return hasEnded(job);
  };
}
