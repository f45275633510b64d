import { quote } from '../common/errors.js';
import { CHECKS_ACCESS } from '../common/options.js';
import type { Sendable } from '../connection/api.js';
import type { Endpoint } from '../connection/endpoint.js';
import { type ConnectionGroup, resolveSettings, type Settings } from '../connection/settings.js';
import { type Authenticator, authenticatorFor } from './admission/authenticate.js';
import { type OriginCheck, originCheckFor } from './admission/origins.js';
import type { BroadcastOptions, Route, RouteOptions, ServerConnection } from './api.js';
import { type ThrottleFactory, throttleFactoryFor } from './throttle.js';
import { fanOut } from './topics.js';

/** By id. */
export type ConnectionMap = Map<string, Endpoint & ServerConnection>;
export type Warn = (code: string, message: string) => void;
type Guard = Exclude<RouteOptions['guard'], false | undefined>;

/** A route's options, made ready for use, and its connections. */
export class ServedRoute {
  readonly connections: ConnectionMap = new Map();
  readonly settings: Settings;
  readonly protocols: readonly string[];
  readonly allowsOrigin: OriginCheck;
  readonly authenticator: Authenticator | null;
  /** The server's first. */
  readonly guards: readonly Guard[];
  readonly onUpgrade: RouteOptions['onUpgrade'];
  readonly makeThrottle: ThrottleFactory | null;

  /** `options` must have passed their rules. */
  constructor(options: RouteOptions, group: ConnectionGroup, serverGuards: readonly Guard[] = []) {
    this.settings = resolveSettings('server', options, group);
    this.protocols = [options.protocols ?? []].flat();
    this.allowsOrigin = originCheckFor(options.origins);
    this.authenticator = options.auth ? authenticatorFor(options.auth) : null;
    const { guard } = options;
    this.guards = guard === false ? [] : guard === undefined ? serverGuards : [...serverGuards, guard];
    this.onUpgrade = options.onUpgrade;
    this.makeThrottle = throttleFactoryFor(options);
  }

  /** Options that look like an access check but admit everyone, as from an unset variable or a wrong import. */
  warnOfUnsetChecks(given: RouteOptions, warn: Warn): void {
    const isOff = { guard: this.guards.length === 0, auth: this.authenticator === null };
    for (const name of ['guard', 'auth'] as const) {
      if (!isOff[name] || !(name in given) || given[name] !== undefined) continue;
      const message = `The ${name} option is undefined, so it checks nobody. If you mean that, write ${name}: false`;
      warn(`FINWIRE_${name.toUpperCase()}_UNDEFINED`, message);
    }
  }

  /** For a server with an `onUpgrade`, which may be its access check. */
  warnIfOpen(pattern: string, given: RouteOptions, warn: Warn): void {
    const hasCheck = this.guards.length > 0 || this.authenticator !== null || this.onUpgrade !== undefined;
    if (hasCheck || given.guard === false || CHECKS_ACCESS in given) return;
    warn(
      'FINWIRE_OPEN_ROUTE',
      `The route ${quote(pattern)} is open to all, as routes do not inherit the server's onUpgrade. ` +
        "Check access in the server's guard, or give the route guard: false",
    );
  }
}

/** What the application gets of a route, with no options that a logger could print. */
export class PublicRoute implements Route {
  readonly pattern: string;
  readonly #connections: ConnectionMap;

  constructor(pattern: string, { connections }: ServedRoute) {
    this.pattern = pattern;
    this.#connections = connections;
  }

  get connections(): ReadonlyMap<string, ServerConnection> {
    return this.#connections;
  }

  broadcast(data: Sendable, options?: BroadcastOptions): number {
    return fanOut(this.#connections, data, options);
  }
}
