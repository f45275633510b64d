// Puts the gateway together.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { WebSocketServer } from 'finwire';
import { Redis } from 'ioredis';
import { checkOwner, readIdentity } from '../files/keys.js';
import { readJson } from '../files/text.js';
import { MAX_MESSAGE_BYTES } from '../protocol/schemas.js';
import { Agents } from './agents.js';
import { parseConfig } from './config.js';
import { createDispatch } from './dispatch.js';
import { Jobs } from './jobs.js';
import { takeLease } from './lease.js';
import { startLocalRedis } from './local-redis.js';
import { Queues } from './queues.js';
import { startReturns } from './returns.js';
import { createRouter } from './router.js';
import { createStore } from './store.js';

const SERVER_LIMITS = { maxMessageBytes: MAX_MESSAGE_BYTES, maxConnections: 1000 };
const CALL_LIMITS = { maxBatchLength: 1, maxDepth: 8, rateLimit: { callsPerSecond: 100, burst: 500 } };

async function connectRedis(url) {
  if (!/^rediss?:\/\/[^/]/.test(url) || !URL.canParse(url)) {
    throw new Error('--redis takes a URL such as redis://127.0.0.1:6379');
  }
  // Commands wait for as long as Redis is away, as BullMQ's workers require.
  const redis = new Redis(url, { lazyConnect: true, maxRetriesPerRequest: null, retryStrategy: () => 250 });
  await new Promise((resolve, reject) => {
    const fail = ({ message, code }) => reject(new Error(`Cannot use Redis: ${message || code}`));
    redis.on('error', fail).connect().then(resolve, fail);
  });
  // Each queue and worker listens.
  return redis.setMaxListeners(0);
}

function onLost() {
  console.error('Another gateway has taken over this Redis');
  process.exit(1);
}

export async function startGateway({ dir, host, port, redisUrl }) {
  const identity = readIdentity(dir, 'gateway');
  const path = join(dir, 'config.json');
  checkOwner(path, 0o022);
  const config = parseConfig(readJson(path), path);

  const local = redisUrl === undefined ? await startLocalRedis(dir) : undefined;
  const redis = await connectRedis(redisUrl ?? local.url);
  let isAway = false;
  let isStopping = false;
  // An outage is reported once, and not by every queue at every try.
  const onError = (error) => isAway || error.code === 'ECONNREFUSED' || console.error(error.message);
  redis.on('reconnecting', () => {
    if (isStopping) return;
    if (!isAway) console.error('Redis is away');
    isAway = true;
    local?.revive().catch((error) => console.error(error.message));
  });
  redis.on('ready', () => {
    console.error('Redis is back');
    isAway = false;
  });
  const releaseLease = await takeLease(redis, config, { onLost, onError });

  const agents = new Agents(config);
  const queues = new Queues(redis, config, onError);
  const returns = startReturns({ redis, identity, config, onError });
  const jobs = new Jobs({ config, store: createStore(redis, identity), queues, returns, agents });
  const resize = () => queues.resize((actor) => agents.capacityOf(actor)).catch(onError);
  const unreported = new Set(config.listedMethods);
  function onStatus() {
    resize();
    for (const method of agents.unmatchedLists()) {
      if (!unreported.delete(method)) continue;
      console.error(`${path} has an access list for ${method}, and no agent has that action`);
    }
  }
  const router = createRouter({ identity, config, jobs, agents, onStatus });
  const server = new WebSocketServer({ ...SERVER_LIMITS, ...router.handlers({ limits: CALL_LIMITS }) });

  let url;
  try {
    await resize();
    await jobs.load();
    ({ url } = await server.listen({ host, port }));
  } catch (error) {
    await releaseLease();
    throw error;
  }
  queues.start(createDispatch({ identity, config, jobs, agents }));

  async function sweepUntilStopped() {
    while (!isStopping) {
      await resize();
      await jobs.sweep().catch(onError);
      await delay(config.heartbeatMs);
    }
  }
  sweepUntilStopped();

  /** Running jobs finish first, and the others stay in Redis. The caller then ends the process. */
  async function stop() {
    isStopping = true;
    await queues.stop();
    await server.close();
    await returns.stop();
    await releaseLease();
    if (local === undefined) return;
    // Redis answers this by closing the connection.
    redis.shutdown().catch(() => {});
    await new Promise((resolve) => redis.once('close', resolve));
  }

  return { url, stop };
}
