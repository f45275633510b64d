import type { ServerConnection } from '../../index.js';
import type { Dialect } from '../dialects/dialect.js';
import type { NotifyOptions, SessionToken, TokenSource } from './api.js';
import type { Report } from './hooks.js';
import type { Invocation, ParamsFor } from './invocation.js';
import { nameAsCalled } from './method-table.js';
import { currentToken, type Session } from './session.js';

interface Recipient {
  readonly connection: ServerConnection;
  readonly dialect: Dialect;
  /** Null on a route without sessions. */
  readonly session: Session | null;
}

/** Sends notifications to the open connections of a router, over all the routes and dialects that serve it. */
export class Broadcaster {
  readonly #recipients = new Map<ServerConnection, Recipient>();
  readonly #report: Report;

  constructor(report: Report) {
    this.#report = report;
  }

  /** Returns the way to remove it. */
  add(recipient: Recipient): () => void {
    this.#recipients.set(recipient.connection, recipient);
    return () => this.#recipients.delete(recipient.connection);
  }

  /** Returns how many were reached. If `to` or a dialect throws, nobody is. */
  notify(method: string, params: unknown, { to, replace }: NotifyOptions): number {
    const allowed = this.#allowed(typeof to === 'object' ? [this.#recipients.get(to)] : undefined);
    const picked =
      typeof to === 'function' ? allowed.filter((each) => to(each.connection) === true) : allowed;
    return sendToAll(picked, method, params, replace);
  }

  /** Sends a call's result to those whom its method's `broadcast` names. */
  sendResult(invocation: Invocation, result: unknown): void {
    const { method, request, call } = invocation;
    const { broadcast, replace, session: needsSession } = method.options;
    const faults: unknown[] = [];
    const picked = this.#allowed().filter(({ connection, session }) => {
      // Whoever could never call the method does not get its results either.
      if (needsSession === true && session === null) return false;
      if (typeof broadcast !== 'function') return broadcast === 'all' || connection !== invocation.connection;
      try {
        return broadcast(connection, call) === true;
      } catch (error) {
        // One connection's odd state must not keep the result from the others.
        faults.push(error);
        return false;
      }
    });
    if (faults.length > 0) invocation.report(faults[0]);
    sendToAll(picked, nameAsCalled(method.name, request.method), result, replace);
  }

  /** Rejects with the first failure of `paramsFor`, after the others have been told. */
  async sendToOthers({ connection, method, request }: Invocation, paramsFor: ParamsFor): Promise<void> {
    const others = this.#allowed().filter((each) => each.connection !== connection);
    const outcomes = await Promise.allSettled(others.map((each) => paramsFor(each.connection)));
    const groups = new Map<unknown, Recipient[]>();
    for (const [index, outcome] of outcomes.entries()) {
      if (outcome.status === 'rejected' || outcome.value === undefined) continue;
      const group = groups.get(outcome.value) ?? [];
      groups.set(outcome.value, group);
      group.push(others[index]);
    }
    const name = nameAsCalled(method.name, request.method);
    for (const [params, group] of groups) sendToAll(this.#allowed(group), name, params);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }

  /** Leaves out whoever lacks a session, and reads each token source once. */
  #allowed(recipients: Iterable<Recipient | undefined> = this.#recipients.values()): Recipient[] {
    const tokens = new Map<TokenSource, SessionToken | null>();
    const readOnce = (source: TokenSource): SessionToken | null => {
      try {
        if (!tokens.has(source)) tokens.set(source, currentToken(source));
      } catch (error) {
        tokens.set(source, null);
        this.#report(error);
      }
      return tokens.get(source) ?? null;
    };
    return [...recipients].filter(
      (each): each is Recipient =>
        each?.connection.state === 'open' && (each.session?.isValid(readOnce) ?? true),
    );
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
function sendToAll(recipients: Recipient[], method: string, params: unknown, replace?: boolean): number {
  const groups = new Map<Dialect, { text: string; connections: ServerConnection[] }>();
  for (const { connection, dialect } of recipients) {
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
