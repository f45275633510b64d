import { inspect } from 'node:util';
import type { ServerConnection } from '../../index.js';
import type { RpcCall } from './api.js';
import type { Job } from './job.js';
import type { Scope } from './method-table.js';

/** A call as the application sees it. All that it must not touch is in the job. */
export class Call implements RpcCall {
  readonly method: string;
  params: unknown;
  readonly pathParams: RpcCall['pathParams'];
  readonly isNotification: boolean;
  readonly connection: ServerConnection;
  readonly services: unknown;
  readonly #job: Job;

  constructor(job: Job, pathParams: RpcCall['pathParams']) {
    this.method = job.method.name;
    this.params = job.wire.params;
    this.pathParams = pathParams;
    this.isNotification = job.wire.isNotification === true;
    this.connection = job.caller.connection;
    this.services = job.method.services;
    this.#job = job;
  }

  get signal(): AbortSignal {
    return this.#job.signal;
  }

  get notify(): RpcCall['notify'] {
    const { caller, method } = this.#job;
    return (name, params, options = {}) => caller.notify(name, params, options, method);
  }

  /** For logs. The params and the services are left out, as they may hold secrets. */
  toJSON(): object {
    const { method, pathParams, isNotification, connection } = this;
    return { method, pathParams: { ...pathParams }, isNotification, connectionId: connection.id };
  }

  [inspect.custom](): string {
    return `RpcCall ${inspect(this.toJSON())}`;
  }
}

/** The call for the middleware and `onError` of `scope`, which get their own router's services. */
export function callIn(scope: Scope, { call, method: { scopes } }: Job): RpcCall {
  const above = scopes.slice(0, scopes.indexOf(scope) + 1);
  const services = above.findLast((each) => each.services !== undefined)?.services;
  if (services === undefined || services === call.services) return call;
  return new Proxy(call, { get: (_, key) => (key === 'services' ? services : Reflect.get(call, key)) });
}
