// What a cluster needs of its brokers. Records and envelopes are opaque here: the cluster owns their formats.

import type { LinkOptions } from '../common/brokers/redialer.js';

export type { LinkOptions };

/** The most routes in one call to a registry. */
export const ROUTE_BATCH = 500;

/** Stores who is in the cluster, and which node has which connection. */
export interface Registry {
  /** Called once by each node that joins. */
  open(options: LinkOptions): Promise<RegistryLink>;
}

/** A record is gone `ttlMs` after it was last put. While the broker is down, calls reject and nothing queues. */
export interface RegistryLink {
  /** Resolves with whether the node was there before. If it was not, the cluster puts all its routes again. */
  putNode(id: string, record: string, ttlMs: number): Promise<boolean>;
  hasNode(id: string): Promise<boolean>;
  /** The records, in any order. */
  listNodes(): Promise<string[]>;
  removeNode(id: string): Promise<void>;
  /** `routes` holds records by connection id. No list of routes or ids is empty, or longer than 500. */
  putRoutes(routes: ReadonlyMap<string, string>, ttlMs: number): Promise<void>;
  /** The records in the order of `ids`. */
  getRoutes(ids: readonly string[]): Promise<(string | undefined)[]>;
  removeRoutes(ids: readonly string[]): Promise<void>;
  close(): Promise<void>;
}

/** Carries envelopes between nodes. */
export interface Transport {
  /** Called once by each node that joins. The bytes need to hold only until `onEnvelope` returns. */
  open(options: LinkOptions, onEnvelope: (envelope: Uint8Array) => void): Promise<TransportLink>;
}

/**
 * A channel is up to 200 characters of printable ASCII, matched exactly. What one link publishes reaches each
 * subscribed link in order, across all channels. While the broker is down, calls reject and nothing queues.
 */
export interface TransportLink {
  /** Resolves once the broker has the envelope: with false if it knows that no link is subscribed. */
  publish(channel: string, envelope: Uint8Array): Promise<boolean>;
  /** Resolves once it is in force. To subscribe twice is the same as once. `channels` is never empty. */
  subscribe(channels: readonly string[]): Promise<void>;
  unsubscribe(channels: readonly string[]): Promise<void>;
  close(): Promise<void>;
}
