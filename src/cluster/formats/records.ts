// What a registry stores. docs/cluster-formats.md describes it.
import { type Check, isObject, OBJECT, STRING } from '../../common/options.js';
import type { ClusterNode, ConnectionRoute, NodeReport } from '../api.js';
import {
  COUNT,
  checkShape,
  checkVersion,
  FORMAT_VERSION,
  NODE_ID,
  optional,
  parseObject,
  type Shape,
} from './fields.js';

export interface NodeRecord extends ClusterNode {
  /** Counts the node's beats, so that a reader can tell new figures from those that it has seen. */
  readonly beat: number;
}

const MAX_METADATA_BYTES = 16 * 1024;

const SHARE: Check = ['a finite number from 0', (value) => Number.isFinite(value) && (value as number) >= 0];

export const METADATA: Check = [
  `an object of at most ${MAX_METADATA_BYTES} bytes as JSON`,
  (value) => {
    try {
      return isObject(value) && jsonOf(value)?.[0] === '{';
    } catch {
      return false;
    }
  },
];

export const REPORT_CHECKS: Readonly<Record<keyof NodeReport, Check>> = {
  status: ["'active' or 'draining'", (value) => value === 'active' || value === 'draining'],
  connections: COUNT,
  maxConnections: [
    'a whole number from 0, or Infinity',
    (value) => value === Number.POSITIVE_INFINITY || COUNT[1](value),
  ],
  cpu: SHARE,
  memory: SHARE,
  metadata: METADATA,
};

const NODE_SHAPE: Shape = {
  ...REPORT_CHECKS,
  id: NODE_ID,
  url: optional(STRING),
  beat: COUNT,
  status: STRING,
  maxConnections: optional(COUNT),
  metadata: OBJECT,
};

function jsonOf(metadata: unknown): string | undefined {
  const json: string | undefined = JSON.stringify(metadata);
  if (json === undefined || Buffer.byteLength(json) <= MAX_METADATA_BYTES) return json;
  throw new RangeError(`Metadata may have ${MAX_METADATA_BYTES} bytes as JSON`);
}

function parseRecord<Record>(what: string, text: string, shape: Shape): Record {
  const record = parseObject(what, text);
  checkVersion(what, record.version);
  return checkShape(what, record, shape);
}

export function encodeNode(node: NodeRecord): string {
  const maxConnections = Number.isFinite(node.maxConnections) ? node.maxConnections : undefined;
  return JSON.stringify({ version: FORMAT_VERSION, ...node, maxConnections });
}

export function decodeNode(text: string): NodeRecord {
  const record = parseRecord<NodeRecord>("A node's record", text, NODE_SHAPE);
  const {
    id,
    url,
    beat,
    connections,
    maxConnections = Number.POSITIVE_INFINITY,
    cpu,
    memory,
    metadata,
  } = record;
  // A status of a later release is taken for one that wants no new clients.
  const status = record.status === 'active' ? 'active' : 'draining';
  return { id, url, beat, status, connections, maxConnections, cpu, memory, metadata };
}

/** Throws if the metadata does not fit. */
export function encodeRoute({ nodeId, metadata }: ConnectionRoute): string {
  const json = jsonOf(metadata);
  return `{"version":${FORMAT_VERSION},"nodeId":"${nodeId}"${json === undefined ? '' : `,"metadata":${json}`}}`;
}

export function decodeRoute(text: string): ConnectionRoute {
  const { nodeId, metadata } = parseRecord<ConnectionRoute>("A connection's route", text, {
    nodeId: NODE_ID,
  });
  return { nodeId, metadata };
}
