import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { RpcClient } from '../../src/rpc/index.js';
import { makeProject } from '../docs/programs.js';
import { startExample } from './support.js';

export const NAMES = ['User', 'Team', 'Skill', 'Laptop', 'Phone'];

export const newFile = () => join(makeProject(), 'test.db');

/** The example on `database`, with a client. `fails` resolves with the error of a call. */
export async function startStorables(database, ...args) {
  const example = await startExample('storables', '--database', database, ...args);
  const client = await RpcClient.connect(`${example.wsUrl}/rpc`);
  onTestFinished(() => client.close());
  const call = (method, params) => client.call(method, params);
  const fails = (method, params) =>
    call(method, params).then(
      () => Promise.reject(new Error(`${method} took ${JSON.stringify(params)}`)),
      ({ code, message, data }) => ({ code, message, data }),
    );
  const everything = () => Promise.all(NAMES.map((name) => call(`/${name}`, { limit: 1000 })));

  /** Resolves with a function that gives the next change. */
  async function follow(name) {
    const changes = client.subscribe(`/${name}/Changes`);
    await changes.ready;
    const iterator = changes[Symbol.asyncIterator]();
    return async () => (await iterator.next()).value;
  }
  return { ...example, client, call, fails, everything, follow };
}
