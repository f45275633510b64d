// The gateway's methods. A connection has no rights: each request proves who sent it.
import { once } from 'node:events';
import { RpcError, RpcRouter } from 'finwire/rpc';
import { ErrorCode, paramsOf, signReply, signReturn, verifyRequest } from '../protocol/messages.js';
import * as schemas from '../protocol/schemas.js';
import { hasEnded, jobOf, viewOf } from './job.js';

export function createRouter({ identity, config, jobs, agents, onStatus }) {
  /** `role` is `users` or `agents`. Returns the sender's name. */
  function authenticate(role, method, request) {
    verifyRequest(identity, method, request);
    const name = config[role].get(request.pubkey);
    if (name === undefined)
      throw new RpcError(ErrorCode.forbidden, `This key is not among the gateway's ${role}`);
    return name;
  }

  function admit(method, call) {
    authenticate('users', method, call);
    const params = paramsOf(identity, call);
    if (!schemas.isWithinLimits(params)) {
      throw new RpcError(ErrorCode.tooLarge, `The params may have ${schemas.VALUE_LIMITS}`);
    }
    const job = jobOf(call, params);
    const refusal = config.refusalOf(job);
    if (refusal !== undefined) throw new RpcError(ErrorCode.forbidden, refusal);
    return job;
  }

  async function ownJob({ method, params: request }) {
    authenticate('users', method, request);
    const job = await jobs.find(request.pubkey, request.rpc_id);
    if (job === undefined) throw new RpcError(ErrorCode.notFound, `You have no job ${request.rpc_id}`);
    return job;
  }

  /** For each connection, the async calls whose returns go to it. A repeat replaces its earlier call. */
  const awaited = new Map();
  const sendReturn = (connection, call, job) =>
    router.notify('rpc_return', signReturn(identity, call, viewOf(job)), { to: connection });

  jobs.on('end', (job) => {
    for (const [connection, calls] of awaited) {
      if (calls.has(job)) sendReturn(connection, calls.get(job), job);
      calls.delete(job);
    }
  });

  function acknowledge(connection, call, job) {
    if (call.return_url === undefined && hasEnded(job)) sendReturn(connection, call, job);
    else if (call.return_url === undefined) {
      if (!awaited.has(connection)) {
        awaited.set(connection, new Map());
        connection.closed.then(() => awaited.delete(connection));
      }
      awaited.get(connection).set(job, call);
    }
    return signReply(identity, call, viewOf(job));
  }

  const router = new RpcRouter()
    .method('rpc_call', { params: schemas.call }, async ({ method, params: call, connection, signal }) => {
      const [job] = await jobs.submit([admit(method, call)]);
      if (call.async) return acknowledge(connection, call, job);
      while (!hasEnded(job)) await once(jobs, job.key, { signal });
      return signReturn(identity, call, viewOf(job));
    })
    .method('rpc_batch', { params: schemas.batch }, async ({ method, params, connection }) => {
      authenticate('users', method, params);
      const { calls, pubkey } = params;
      if (calls.some((call) => !call.async || call.pubkey !== pubkey)) {
        throw new RpcError(ErrorCode.invalidParams, "A batch's calls must be async, and from one caller");
      }
      const accepted = await jobs.submit(calls.map((call) => admit(method, call)));
      return accepted.map((job, index) => acknowledge(connection, calls[index], job));
    })
    .method('rpc_check', { params: schemas.aboutJob }, async (call) =>
      signReply(identity, call.params, viewOf(await ownJob(call))),
    )
    .method('rpc_kill', { params: schemas.aboutJob }, async (call) => {
      const job = await ownJob(call);
      // Or a recorded kill that found no job could end a later one.
      if (call.params.time < job.signedAt)
        throw new RpcError(ErrorCode.expired, 'The kill is older than the job');
      await jobs.kill(job);
      return signReply(identity, call.params, viewOf(job));
    })
    .subscription('rpc_follow', { params: schemas.aboutJob }, async (call) =>
      follow(call, await ownJob(call)),
    )
    .method('agent_list', { params: schemas.aboutAgents }, ({ method, params }) => {
      authenticate('users', method, params);
      return signReply(identity, params, agents.list());
    })
    .method('agent_status', { params: schemas.agentStatus }, ({ method, params }) => {
      agents.refresh(authenticate('agents', method, params), params);
      onStatus();
      return signReply(identity, params, { heartbeat_ms: config.heartbeatMs });
    });

  /** A slow follower skips views, and misses nothing, as each has the whole history. */
  async function* follow({ params, signal }, job) {
    for (let shown = 0; ; ) {
      if (job.history.length === shown) await once(jobs, job.key, { signal });
      shown = job.history.length;
      const isLast = hasEnded(job);
      yield signReply(identity, params, viewOf(job));
      if (isLast) return;
    }
  }

  return router;
}
