// The rest of ReconnectingClient is shared code, which the tests one folder up cover.
import { describe, expect, it, onTestFinished } from 'vitest';
import { defer } from '../../../src/common/promises.js';
import { usageError } from '../../server/support.js';
import { startRawServer } from '../../support/raw-peer.js';
import { PULL } from '../../support/recorder.js';
import { sayAndLeave } from '../reconnecting.js';
import { BUILDS, recordInBoth, textsOf, useGlobalWebSocket } from './support.js';

useGlobalWebSocket();

describe.each(BUILDS)('%s', (_name, { ReconnectingClient }) => {
  async function start(given = {}) {
    const server = await startRawServer();
    const { options, events } = recordInBoth(given);
    const backoff = { initialDelayMs: 1, maxDelayMs: 1 };
    const client = new ReconnectingClient(server.url, { backoff, closeTimeoutMs: 1, ...options });
    onTestFinished(() => client[Symbol.asyncDispose]());
    return { server, client, events };
  }

  it("sends copies of what was queued, after onConnect's own messages", async () => {
    const { server, client } = await start({ onConnect: (connection) => connection.send('login') });
    const bytes = Buffer.from('xby');
    client.send('old', { replaceKey: 'a' });
    client.send(bytes.subarray(1, 2));
    client.send('a', { replaceKey: 'a' });
    bytes.fill(0);
    const peer = await server.accept();
    await client.drain();
    expect([client.state, client.connection]).toEqual(['open', await client.ready()]);
    client.send('c');
    expect((await peer.readFrames(4)).map(({ payload }) => `${payload}`)).toEqual(['login', 'a', 'b', 'c']);
  });

  it('bounds the queue in bytes, and returns it as unsent', async () => {
    const { client } = await start({ maxQueuedBytes: 1000 });
    expect([client.send(Uint8Array.of(1)), client.send('é'.repeat(400))]).toEqual([true, false]);
    expect(() => client.send('')).toThrow(expect.objectContaining({ code: 'ERR_QUEUE_FULL' }));
    expect(() => client.send(1)).toThrow(usageError('ERR_INVALID_ARGUMENT', 'Only a string'));
    const { error, unsent } = await client.close();
    expect([error, [...unsent[0]], unsent[1]]).toEqual([undefined, [1], 'é'.repeat(400)]);
    expect([client.send('late'), JSON.stringify(client)]).toEqual([false, '{"state":"closed"}']);
  });

  it('yields the messages of one connection after another', async () => {
    const { server, client } = await start(PULL);
    sayAndLeave(server, 'a', 'b').then(() => sayAndLeave(server, 'c'));
    const seen = [];
    for await (const message of client) if (seen.push(message) === 3) client.close();
    expect(textsOf(seen)).toEqual(['a', 'b', 'c']);
  });

  it('finishes with one connection before the next begins', async () => {
    const slow = defer();
    const { server, events } = await start({ onMessage: () => slow.promise, onRetry: () => slow.resolve() });
    await sayAndLeave(server, 'a', 'b');
    await server.accept();
    await events.connect.take(2);
    expect(events.order).toEqual(['connect', 'message', 'message', 'disconnect', 'connect']);
  });

  it('gives up once 16 connections with messages wait for a stuck handler', async () => {
    const { server, client } = await start({ onMessage: () => defer().promise });
    for (let count = 0; count < 16; count++) {
      await sayAndLeave(server, 'a');
      await expect.poll(() => client.state, { interval: 1 }).not.toBe('open');
      client.ready();
    }
    expect((await client.closed).error.code).toBe('ERR_SLOW_READER');
  });

  it('asks beforeConnect for each try, and reports why it gave up', async () => {
    const other = await startRawServer();
    const errors = [];
    const beforeConnect = async ({ lastError }) => {
      errors.push(lastError?.code);
      return lastError ? { nothing: 1 } : { url: new URL(other.url) };
    };
    const fault = new Error('From onRetry');
    const { client, events } = await start({ beforeConnect, onRetry: () => Promise.reject(fault) });
    await sayAndLeave(other, 'a');
    const { error } = await client.closed;
    expect(error).toEqual(usageError('ERR_INVALID_OPTION', 'beforeConnect().nothing'));
    expect(errors).toEqual([undefined, 'ERR_CONNECTION_CLOSED']);
    expect(events.error.all).toEqual([fault, error]);
    await expect(client.ready()).rejects.toBe(error);
  });
});
