// What an agent serves: one job on each connection, and only for its gateway.
import { randomUUID } from 'node:crypto';
import { RpcError, RpcRouter } from 'finwire/rpc';
import { ErrorCode, paramsOf, signReturn, verifyRequest } from '../protocol/messages.js';
import * as schemas from '../protocol/schemas.js';

async function outcomeOf(action, job) {
  try {
    const result = JSON.parse(JSON.stringify(await action(job)) ?? 'null');
    if (schemas.isWithinLimits(result)) return { result };
    return { error: `A result may have ${schemas.VALUE_LIMITS}` };
  } catch (error) {
    return { error: String(error?.message ?? error).slice(0, 1000) };
  }
}

/** `onJob(connection)` is called as a job starts, and may throw to refuse it. */
export function createRouter({ name, identity, gatewayKey, actors, onJob }) {
  // A call's id is a challenge that is good once, on one connection, so a recorded call cannot run again.
  const challenges = new WeakMap();
  const router = new RpcRouter().method('challenge', ({ connection }) => {
    challenges.set(connection, randomUUID());
    return challenges.get(connection);
  });

  for (const [actor, { actions, concurrency }] of Object.entries(actors)) {
    const methods = new Map(Object.entries(actions).map(([action, run]) => [`${actor}.${action}`, run]));
    // The gateway counts slots too. `serial` also holds while an action that was aborted winds down.
    const options = { params: schemas.call, serial: concurrency === 1 };
    router.method(`run.${actor}`, options, async ({ params: call, connection, signal }) => {
      verifyRequest(identity, 'run', call);
      if (call.pubkey !== gatewayKey || call.rpc_id !== challenges.get(connection)) {
        throw new RpcError(ErrorCode.forbidden, "This is not the gateway's answer to the challenge");
      }
      challenges.delete(connection);
      const action = methods.get(call.method_name);
      if (action === undefined) throw new RpcError(ErrorCode.notFound, `There is no ${call.method_name}`);
      // The gateway may have given up on the job while it waited for its turn.
      signal.throwIfAborted();
      onJob(connection);
      const outcome = await outcomeOf(action, { ...paramsOf(identity, call), agent: name, signal });
      return signReturn(identity, call, outcome);
    });
  }
  return router;
}
