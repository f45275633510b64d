// A job's record: how a call becomes one, and what its caller sees of it.
import { createHash, randomUUID } from 'node:crypto';
import { RpcError } from 'finwire/rpc';
import { canonical } from '../protocol/crypto.js';
import { ErrorCode } from '../protocol/messages.js';

const STATUS = {
  created: 'pending',
  scheduled: 'pending',
  planned: 'pending',
  running: 'running',
  ok: 'done',
};

/** Each caller has ids of its own, so it can neither take nor probe another's. */
export const keyOf = (caller, id) => `${caller}:${id}`;

export const hasEnded = ({ state }) => state === 'ok' || state === 'error';

export function jobOf(call, params) {
  const [actor, action] = call.method_name.split('.');
  const request = {
    id: call.rpc_id,
    caller: call.pubkey,
    context: call.context ?? 'default',
    actor,
    action,
    params,
    timeoutMs: call.timeout_ms ?? 60_000,
    waitMs: call.wait_ms ?? 600_000,
    retries: call.retries ?? 0,
    agents: call.agents,
    dependencies: [...new Set(call.dependencies)],
    returnUrl: call.return_url,
    returnTopic: call.return_topic,
  };
  return {
    ...request,
    key: keyOf(call.pubkey, call.rpc_id),
    // Tells a repeat of this call from another call with the same id.
    digest: createHash('sha256').update(canonical(request)).digest('base64url'),
    // BullMQ refuses ids that are numbers or have a colon.
    queueId: randomUUID(),
    signedAt: call.time,
    call: call.return_url === undefined ? undefined : call,
    state: 'created',
    history: [{ state: 'created', time: Date.now() }],
    waitsFor: request.dependencies,
    failedOn: [],
    lostOn: [],
  };
}

/** What stays of a job that has ended. Of a dropped one, enough stays that it cannot run again. */
export function remainsOf({ params, call, result, ...job }) {
  return job.keep === false ? { ...job, dropped: true } : { ...job, result };
}

export function viewOf({ id, actor, action, context, state, agent, result, error, dropped, history }) {
  const status = STATUS[state] ?? 'error';
  const method_name = `${actor}.${action}`;
  return { rpc_id: id, method_name, context, status, state, agent, result, error, dropped, history };
}

/** A job can only wait for earlier jobs and those of its own batch, so any cycle lies within one batch. */
export function refuseCycles(jobs) {
  const unchecked = new Map(jobs.map((job) => [job.id, job]));
  function visit(id, path) {
    if (path.includes(id)) {
      const cycle = [...path.slice(path.indexOf(id)), id].join(' -> ');
      throw new RpcError(ErrorCode.invalidParams, `The dependencies form a cycle: ${cycle}`);
    }
    for (const next of unchecked.get(id)?.dependencies ?? []) visit(next, [...path, id]);
    unchecked.delete(id);
  }
  for (const { id } of jobs) visit(id, []);
}
