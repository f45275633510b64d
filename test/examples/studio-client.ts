import { join } from 'node:path';
import { TokenFile } from 'finwire/rpc';
import { expect, onTestFinished } from 'vitest';
import { createServer } from '../../examples/remote-control/server.js';
import { makeProject } from '../docs/programs.js';
import { dialJson } from './support.js';

/** Serves the remote-control example with /ws, and returns a client of that path. */
export async function startStudio() {
  const tokenPath = join(makeProject(), 'token.json');
  const server = createServer(TokenFile.open(tokenPath), { ws: true });
  const { port } = await server.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  const url = `ws://127.0.0.1:${port}`;

  async function open(path, options) {
    const peer = await dialJson(`${url}${path}`, options);
    const ask = (request) => {
      peer.send(request);
      return peer.next();
    };
    return { ...peer, ask };
  }

  const client = await open('/ws');
  /** Expects a success, and returns the reply's other fields. */
  async function run(type, command, fields) {
    const { type: outcome, message, ...rest } = await client.ask({ type, command, ...fields });
    expect([outcome, typeof message], message).toEqual(['success', 'string']);
    return rest;
  }
  const add = async (command, fields) => (await run('add', command, fields)).objectId;
  return { ...client, url, port, open, run, add, token: TokenFile.read(tokenPath).token };
}

export const CUBE = { group: 0, category: 0, itemId: 1 };
