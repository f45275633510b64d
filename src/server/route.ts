import type { Sendable } from '../connection/api.js';
import { type ConnectionGroup, resolveSettings, type Settings } from '../connection/settings.js';
import { type Authenticator, authenticatorFor } from './admission/authenticate.js';
import { type OriginCheck, originCheckFor } from './admission/origins.js';
import type { BroadcastOptions, Route, RouteOptions } from './api.js';
import { fanOut } from './fan-out.js';
import type { ServerEndpoint } from './server-endpoint.js';
import { type ThrottleFactory, throttleFactoryFor } from './throttle.js';

type Guard = Exclude<RouteOptions['guard'], false | undefined>;

/** A route's options, made ready for use, and its connections. */
export class ServedRoute {
  readonly connections: Map<string, ServerEndpoint> = new Map();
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
}

/** What the application gets of a route, with nothing for a logger to find. */
export class PublicRoute implements Route {
  readonly pattern: string;
  readonly #connections: ReadonlyMap<string, ServerEndpoint>;

  constructor(pattern: string, { connections }: ServedRoute) {
    this.pattern = pattern;
    this.#connections = connections;
  }

  get connections(): ReadonlyMap<string, ServerEndpoint> {
    return this.#connections;
  }

  broadcast(data: Sendable, options?: BroadcastOptions): number {
    return fanOut(this.#connections, data, options);
  }
}
