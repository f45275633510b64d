import { invalidArgument } from '../common/errors.js';
import { readOptions } from '../common/options.js';
import type { Sendable } from '../connection/api.js';
import { Endpoint } from '../connection/endpoint.js';
import { OutgoingMessage, toPayload } from '../connection/outgoing/outgoing-message.js';
import type { BroadcastOptions } from './api.js';
import { broadcastRules } from './options.js';

/** Frames `data` once, and queues it for each recipient without waiting for any. Returns how many took it. */
export function fanOut(
  recipients: ReadonlySet<Endpoint> | ReadonlyMap<string, Endpoint>,
  data: Sendable,
  given: BroadcastOptions | undefined,
): number {
  const payload = toPayload(data);
  const options = given === undefined ? undefined : readOptions(given, broadcastRules);
  const except = options?.except;
  const exceptIds = except === undefined || except instanceof Endpoint ? null : idsOf(except);
  let message: OutgoingMessage | null = null;
  let count = 0;
  for (const recipient of recipients.values()) {
    if (recipient === except || exceptIds?.has(recipient.id)) continue;
    message ??= OutgoingMessage.shared(payload, recipients.size);
    if (recipient.sendFramed(message, options) || recipient.state === 'open') count++;
  }
  message?.endBroadcast();
  return count;
}

function idsOf(except: unknown): Set<string> {
  const isList = typeof except === 'object' && except !== null && Symbol.iterator in except;
  return new Set(Array.from(isList ? (except as Iterable<unknown>) : [except], idOf));
}

function idOf(connection: unknown): string {
  if (typeof connection === 'string') return connection;
  if (connection instanceof Endpoint) return connection.id;
  throw invalidArgument('except must be a connection or its id, or a list of them');
}
