import type { ServerConnection } from '../../index.js';
import type { Dialect } from '../dialects/dialect.js';
import type { NotifyOptions, SessionToken, TokenSource } from './api.js';
import { currentToken } from './gate.js';
import type { Job } from './job.js';
import { nameAsCalled } from './method-table.js';
import type { Peer } from './peer.js';

/** The open connections of a router, over all the routes and dialects that serve it. */
export class Audience {
  readonly peers: Map<ServerConnection, Peer> = new Map();

  /** Returns how many were reached. If `to` or a dialect throws, nobody is. */
  notify(method: string, params: unknown, { to, replace }: NotifyOptions): number {
    const entitled = this.#entitled(typeof to === 'object' ? [this.peers.get(to)] : this.peers.values());
    const picked =
      typeof to === 'function' ? entitled.filter((peer) => to(peer.connection) === true) : entitled;
    return sendToAll(picked, method, params, replace);
  }

  /** Sends a call's result to those whom its method's `broadcast` names. */
  share(job: Job, result: unknown): void {
    const { broadcast, replace, session } = job.method.options;
    const faults: unknown[] = [];
    const isPicked = (peer: Peer): boolean => {
      // Whoever could never call the method does not get its results either.
      if (session === true && peer.serving.session === undefined) return false;
      if (typeof broadcast !== 'function') return broadcast === 'all' || peer !== job.caller;
      try {
        return broadcast(peer.connection, job.call) === true;
      } catch (error) {
        // One connection's odd state must not keep the result from the others.
        faults.push(error);
        return false;
      }
    };
    const picked = this.#entitled(this.peers.values()).filter(isPicked);
    if (faults.length > 0) job.report(faults[0]);
    sendToAll(picked, nameAsCalled(job.method.name, job.wire.method), result, replace);
  }

  /** Leaves out whoever lacks a session, and asks each source once. */
  #entitled(peers: Iterable<Peer | undefined>): Peer[] {
    const tokens = new Map<TokenSource, SessionToken | null>();
    return [...peers].filter((peer): peer is Peer => {
      if (peer?.connection.state !== 'open') return false;
      const { session } = peer.serving;
      if (session === undefined) return true;
      if (!peer.gate.hasSession) return false;
      if (!tokens.has(session)) tokens.set(session, currentOf(session, peer));
      const current = tokens.get(session);
      return current != null && peer.gate.refusalUnder(current) === null;
    });
  }
}

/** Returns whether it was queued. */
export function sendNotification(
  to: ServerConnection,
  method: string,
  text: string,
  replace = false,
): boolean {
  return to.send(text, replace ? { replaceKey: `rpc:${method}` } : undefined) || to.state === 'open';
}

/** Encodes once for each dialect, before anything is sent. Slow readers share the frame of such a run. */
function sendToAll(peers: Peer[], method: string, params: unknown, replace: boolean | undefined): number {
  const groups = new Map<Dialect, { text: string; connections: ServerConnection[] }>();
  for (const {
    connection,
    serving: { dialect },
  } of peers) {
    const group = groups.get(dialect) ?? {
      text: dialect.encodeNotification(method, params),
      connections: [],
    };
    groups.set(dialect, group);
    group.connections.push(connection);
  }
  let count = 0;
  for (const { text, connections } of groups.values()) {
    count += connections.filter((each) => sendNotification(each, method, text, replace)).length;
  }
  return count;
}

function currentOf(source: TokenSource, peer: Peer): SessionToken | null {
  try {
    return currentToken(source);
  } catch (error) {
    peer.report(error);
    return null;
  }
}
