// Posts returns to their return_url. They wait in a BullMQ queue, so they outlast the gateway.
import { Queue, UnrecoverableError, Worker } from 'bullmq';
import { signReturn } from '../protocol/messages.js';
import { viewOf } from './job.js';
import { queueOptions, workerOptions } from './queues.js';

const ATTEMPTS = 5;

export function startReturns({ redis, identity, config, onError }) {
  async function post({ data: { url, message } }) {
    // The list may have changed since the job was accepted.
    if (!config.allowsReturnTo(url)) throw new UnrecoverableError('It is no longer on the list');
    const { ok, status, body } = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(message),
      // A redirect could lead anywhere.
      redirect: 'manual',
      signal: AbortSignal.timeout(config.lapseMs),
    });
    await body?.cancel();
    if (ok) return;
    const isTransient = status >= 500 || status === 408 || status === 429;
    throw new (isTransient ? Error : UnrecoverableError)(`It answered ${status}`);
  }

  const queue = new Queue('returns', queueOptions(redis)).on('error', onError);
  const worker = new Worker('returns', post, { ...workerOptions(redis, config), concurrency: 16 });
  worker.on('error', onError).on('failed', (entry, error) => {
    if (entry?.finishedOn === undefined) return;
    const { url, message } = entry.data;
    // A hook's path or query is often its secret.
    const { origin } = new URL(url);
    console.error(`Gave up returning ${message.rpc_id} to ${origin}: ${(error.cause ?? error).message}`);
  });

  return {
    add(job) {
      // The signature covers the call's params, which the receiver may never have seen.
      const message = { ...signReturn(identity, job.call, viewOf(job)), params: job.call.params };
      const data = { url: new URL(job.returnUrl).href, message };
      const backoff = { type: 'exponential', delay: config.heartbeatMs };
      return queue.add('post', data, { jobId: job.queueId, attempts: ATTEMPTS, backoff });
    },
    stop: () => worker.close(),
  };
}
