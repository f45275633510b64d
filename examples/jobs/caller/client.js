// Talks to a gateway: signs each request, and verifies and decrypts each answer.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { RpcClient } from 'finwire/rpc';
import { ErrorCode, openReply, openReturn, signCall, signRequest } from '../protocol/messages.js';
import * as schemas from '../protocol/schemas.js';

const RECONNECT = { backoff: { initialDelayMs: 100, maxDelayMs: 1000 } };
const RETRY_MS = 250;
const MAX_RETRIES = 120;

/** Every request is safe to repeat, as the gateway runs an rpc_id once. `send` signs it anew each time. */
async function repeating(send) {
  for (let retries = 0; ; retries++) {
    try {
      return await send();
    } catch (error) {
      const isOutage = error.name === 'ConnectionClosedError' || error.code === ErrorCode.unavailable;
      if (!isOutage || retries === MAX_RETRIES) throw error;
      await delay(RETRY_MS);
    }
  }
}

export class GatewayClient {
  #rpc;
  #identity;
  #gatewayKey;

  static async connect(url, identity, gatewayKey) {
    return new GatewayClient(await RpcClient.connect(url, { reconnect: RECONNECT }), identity, gatewayKey);
  }

  constructor(rpc, identity, gatewayKey) {
    this.#rpc = rpc;
    this.#identity = identity;
    this.#gatewayKey = gatewayKey;
  }

  #signCall(method, job, isAsync) {
    schemas.parse(schemas.job, job, 'The job');
    if (!schemas.isWithinLimits(job.params ?? {}))
      throw new Error(`The params may have ${schemas.VALUE_LIMITS}`);
    return signCall(this.#identity, this.#gatewayKey, method, { ...job, async: isAsync });
  }

  #openReply(request, reply) {
    return openReply(this.#identity, this.#gatewayKey, request, reply);
  }

  async request(method, fields, options) {
    const request = signRequest(this.#identity, this.#gatewayKey, method, fields);
    return this.#openReply(request, await this.#rpc.call(method, request, options));
  }

  /** A sync call: resolves with the job once it has ended. */
  call({ rpc_id = randomUUID(), ...fields }) {
    const job = { rpc_id, ...fields };
    return repeating(async () => {
      const call = this.#signCall('rpc_call', job, false);
      const message = await this.#rpc.call('rpc_call', call, { timeoutMs: Infinity });
      return openReturn(this.#identity, this.#gatewayKey, call, message);
    });
  }

  /** Async calls, all or none: resolves with the jobs once Redis has them. */
  submit(jobs) {
    return repeating(async () => {
      const calls = jobs.map((job) => this.#signCall('rpc_batch', job, true));
      const batch = signRequest(this.#identity, this.#gatewayKey, 'rpc_batch', { calls });
      if (JSON.stringify(batch).length > schemas.MAX_MESSAGE_BYTES - 100) {
        throw new Error('The signed calls are over 1 MiB together. Submit fewer at a time');
      }
      const replies = await this.#rpc.call('rpc_batch', batch);
      return calls.map((call, index) => this.#openReply(call, replies?.[index]));
    });
  }

  check(id) {
    return repeating(() => this.request('rpc_check', { rpc_id: id }));
  }

  kill(id) {
    return repeating(() => this.request('rpc_kill', { rpc_id: id }));
  }

  /** Yields the job now and at each change, until it has ended. */
  async *follow(id) {
    for (;;) {
      const request = signRequest(this.#identity, this.#gatewayKey, 'rpc_follow', { rpc_id: id });
      let job;
      try {
        for await (const reply of this.#rpc.subscribe('rpc_follow', request)) {
          job = this.#openReply(request, reply);
          yield job;
        }
        // The end of a subscription is not signed, so only the last reply can say that the job is over.
        if (job?.state === 'ok' || job?.state === 'error') return;
        throw new Error('The subscription ended before the job did');
      } catch (error) {
        // After a reconnect the subscription sends its old request, which may have expired by then.
        if (error.code !== ErrorCode.expired || job === undefined) throw error;
      }
    }
  }

  close() {
    return this.#rpc.close();
  }
}
