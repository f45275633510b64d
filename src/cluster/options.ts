import { PREFIX } from '../common/brokers/redialer.js';
import {
  type Check,
  FUNCTION,
  isObject,
  LIMIT,
  type Rules,
  readOptions,
  wholeNumber,
} from '../common/options.js';
import type { ClusterOptions } from './api.js';
import { memoryRegistry, memoryTransport } from './brokers/memory.js';
import { METADATA } from './formats/records.js';

type Hook = 'report' | 'routeMetadata' | 'onError' | 'onReconnect';
export type Settings = Required<Omit<ClusterOptions, 'url' | Hook>> & Pick<ClusterOptions, 'url' | Hook>;

const MIB = 2 ** 20;
const DAY_MS = 86_400_000;

export function milliseconds(lowest: number): Check {
  return [`a whole number of milliseconds from ${lowest} to ${DAY_MS}`, wholeNumber(lowest, DAY_MS)[1]];
}

function broker(example: string): Check {
  const canOpen = (value: unknown): boolean => isObject(value) && typeof value.open === 'function';
  return [`what ${example} returns, or another object with an open method`, canOpen];
}

const RULES: Rules<ClusterOptions> = {
  url: [
    'a ws: or wss: URL',
    (value) => typeof value === 'string' && /^wss?:/i.test(value) && URL.canParse(value),
  ],
  registry: broker('redisRegistry(client)'),
  transport: broker('redisTransport(client) or amqpTransport(connect)'),
  prefix: PREFIX,
  metadata: METADATA,
  report: FUNCTION,
  routeMetadata: FUNCTION,
  heartbeatMs: milliseconds(10),
  timeoutMs: milliseconds(1),
  maxMessageBytes: LIMIT,
  maxBufferedBytes: LIMIT,
  onError: FUNCTION,
  onReconnect: FUNCTION,
};

export function settingsOf(given: unknown): Settings {
  const options = readOptions(given, RULES);
  return {
    ...options,
    registry: options.registry ?? memoryRegistry(),
    transport: options.transport ?? memoryTransport(),
    prefix: options.prefix ?? 'websocket:cluster',
    // A copy, so that it stays what was checked.
    metadata: JSON.parse(JSON.stringify(options.metadata ?? {})),
    heartbeatMs: options.heartbeatMs ?? 5000,
    timeoutMs: options.timeoutMs ?? 5000,
    // Redis drops a subscriber that has 32 MiB waiting, and RabbitMQ 4 refuses a message of over 16 MiB.
    maxMessageBytes: options.maxMessageBytes ?? 8 * MIB,
    maxBufferedBytes: options.maxBufferedBytes ?? 16 * MIB,
  };
}
