// What each message may hold. No schema changes a value, because signatures are checked on their output.
import { z } from 'zod';

export const MAX_VALUE_BYTES = 32 * 1024;
export const MAX_MESSAGE_BYTES = 1024 * 1024;
const MAX_BATCH_CALLS = 50;
const MAX_DEPTH = 32;
const HOUR_MS = 3_600_000;

const NAME = '[A-Za-z][A-Za-z0-9_-]{0,39}';
const text = (pattern, expected) => z.string().regex(new RegExp(`^${pattern}$`), `must be ${expected}`);

export const name = text(NAME, 'a letter and up to 39 more letters, digits, _ or -');
export const methodName = text(`${NAME}\\.${NAME}`, 'ACTOR.ACTION');
export const actorOrMethod = text(`${NAME}(\\.${NAME})?`, 'ACTOR or ACTOR.ACTION');
const id = text('[\\w.-]{1,64}', '1 to 64 letters, digits, _, . or -');
// 64 bytes. The last character has spare bits, which must be zero so that a key has one spelling.
const BYTES_64 = '[\\w-]{85}[AQgw]';
export const pubkey = text(BYTES_64, 'a public key of 86 characters, as the key command prints it');
const signature = text(BYTES_64, 'a signature of 86 characters');
const sealed = text('[\\w-]{64,}', 'encrypted, in base64url');
const signed = (fields) => z.strictObject({ ...fields, pubkey, time: z.int(), signature });

export const jobOptions = {
  context: name.optional(),
  timeout_ms: z.int().min(1).max(HOUR_MS).optional(),
  wait_ms: z
    .int()
    .min(1)
    .max(24 * HOUR_MS)
    .optional(),
  retries: z.int().min(0).max(5).optional(),
  agents: z.array(name).min(1).max(32).optional(),
  dependencies: z.array(id).max(MAX_BATCH_CALLS).optional(),
  return_url: z.string().max(512).optional(),
  return_topic: id.optional(),
};

const callFields = { rpc_id: id, method_name: methodName, ...jobOptions };

// A call is stored and posted as it came, so spaces and escapes in its JSON count too.
const params = sealed.max(4 * MAX_VALUE_BYTES);

export const call = signed({ ...callFields, params, async: z.boolean() });
// Signed as a whole, or whoever relays a batch could submit a part of it.
export const batch = signed({ calls: z.array(call).min(1).max(MAX_BATCH_CALLS) });
export const aboutJob = signed({ rpc_id: id });
export const aboutAgents = signed({});
export const reply = z.strictObject({ pubkey, result: sealed, signature });
export const jobReturn = reply.extend({ rpc_id: id, method_name: methodName, topic: id.nullable() });

/** A call as its caller writes it, before it is encrypted and signed. */
export const job = z.strictObject({ ...callFields, params: z.unknown().optional() });
export const plan = z.array(job).min(1).max(MAX_BATCH_CALLS);

export const actors = z
  .array(
    z.strictObject({
      name,
      actions: z.array(name).min(1).max(64),
      concurrency: z.int().min(1).max(64),
      timeout_ms: jobOptions.timeout_ms,
      keep: z.boolean(),
    }),
  )
  .min(1)
  .max(32);

export const address = z.url({ protocol: /^wss?$/, error: 'must be a ws: or wss: URL' }).max(256);
export const agentStatus = signed({
  address,
  actors,
  status: z.enum(['ready', 'stopping']),
  running: z.int().min(0),
});

function isTooDeep(value, levelsLeft) {
  if (typeof value !== 'object' || value === null) return false;
  return levelsLeft === 0 || Object.values(value).some((item) => isTooDeep(item, levelsLeft - 1));
}

/** The router's limits cannot see inside what is encrypted. */
export const isWithinLimits = (value) =>
  !isTooDeep(value, MAX_DEPTH) && Buffer.byteLength(JSON.stringify(value)) <= MAX_VALUE_BYTES;
export const VALUE_LIMITS = `at most ${MAX_VALUE_BYTES / 1024} KiB of JSON and ${MAX_DEPTH} levels`;

/** Returns the value, or throws an error with a line for each fault. */
export function parse(schema, value, subject) {
  const { data, error } = schema.safeParse(value);
  if (error === undefined) return data;
  const lines = error.issues.map(({ path, message, issues }) =>
    [path.join('.'), issues?.[0]?.message ?? message].filter(Boolean).join(': '),
  );
  throw new Error([`${subject} is not valid:`, ...lines].join('\n  '));
}
