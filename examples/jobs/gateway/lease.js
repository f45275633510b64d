// A gateway keeps its open jobs in memory too, so only one may use a Redis database at a time.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';

const KEY = 'jobs:gateway';
const ALIVE = `${KEY}:alive`;
// The holder stays on record after its time is up, so that a gateway that was cut off learns of its successor.
const CLAIM = `
  local holder = redis.call('GET', KEYS[1])
  local isFree = not holder or (ARGV[3] == 'take' and redis.call('EXISTS', KEYS[2]) == 0)
  if holder ~= ARGV[1] and not isFree then return 0 end
  redis.call('SET', KEYS[1], ARGV[1])
  redis.call('SET', KEYS[2], ARGV[4], 'PX', ARGV[2])
  return 1`;

/** Waits for the lease of a dead gateway to lapse. Calls `onLost` if another gateway ever takes over. */
export async function takeLease(redis, { heartbeatMs, lapseMs }, { onLost, onError }) {
  const id = randomUUID();
  const claim = (mode, ms = lapseMs) => redis.eval(CLAIM, 2, KEY, ALIVE, id, ms, mode, randomUUID());
  // Each renewal writes a new value. A deadline would take a dead holder with a longer lease for a live one.
  for (let first; !(await claim('take')); ) {
    const renewal = await redis.get(ALIVE);
    if (renewal === null) continue;
    if (first === undefined) console.log("Waiting for the last gateway's lease to lapse");
    first ??= renewal;
    if (renewal !== first) throw new Error('Another gateway is using this Redis');
    await delay(heartbeatMs / 4);
  }
  let isRenewing = false;
  const timer = setInterval(async () => {
    // While Redis is away, renewals would pile up.
    if (isRenewing) return;
    isRenewing = true;
    await claim('renew').then((isHeld) => isHeld || onLost(), onError);
    isRenewing = false;
  }, heartbeatMs);
  return function release() {
    clearInterval(timer);
    return claim('renew', 1);
  };
}
