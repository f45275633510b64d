// Asks a Redis what it is, as one of the wrong kind takes our commands and loses messages in silence.
import { isObject } from '../options.js';

export type Call = (command: string, args: readonly (string | Buffer)[]) => Promise<unknown>;
type ServerInfo = Readonly<Record<string, unknown>>;

/** The fields of `INFO`. */
export async function infoOf(call: Call): Promise<ServerInfo> {
  const lines = String(await call('INFO', [])).split('\r\n');
  return Object.fromEntries(lines.map((line) => line.split(':', 2)));
}

/** The reply is a list of names and values in RESP2. In RESP3 its shape is the client's choice. */
async function helloOf(call: Call): Promise<ServerInfo> {
  const reply = await call('HELLO', []);
  if (isObject(reply) && !(Symbol.iterator in reply)) return reply;
  const list = [...(reply as Iterable<unknown>)].flatMap((each) => (reply instanceof Map ? each : [each]));
  return Object.fromEntries(list.flatMap((name, at) => (at % 2 === 0 ? [[name, list[at + 1]]] : [])));
}

/**
 * Returns a function that resolves with why this Redis cannot serve a cluster, or with undefined. `HELLO` needs no
 * right, and `INFO` is for a Redis before 6.2. One that refuses both is assumed to be fit.
 */
export function roleCheckOf(
  call: Call,
  expectedMode: 'standalone' | 'cluster' = 'standalone',
): () => Promise<string | undefined> {
  let queries = [helloOf, infoOf];
  return async () => {
    for (const ask of queries) {
      try {
        return problemIn(await ask(call), expectedMode);
      } catch (error) {
        if (isPermanent(error)) queries = queries.filter((query) => query !== ask);
      }
    }
    return undefined;
  };
}

function isPermanent(error: unknown): boolean {
  return /NOPERM|unknown|unsupported|wrong number/i.test(String(error));
}

function problemIn(info: ServerInfo, expectedMode: string): string | undefined {
  const mode = String(info.mode ?? info.redis_mode);
  if (mode === 'cluster' && mode !== expectedMode)
    return "it runs in cluster mode. Use ioredis's new Cluster or node-redis's createCluster";
  if (mode === 'sentinel') return "it is a Sentinel. Name the primary, or use ioredis's sentinels option";
  if (['replica', 'slave'].includes(String(info.role))) return 'it is a replica, and not the primary';
  return undefined;
}
