import { describe, expect, test } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { roles } from '../support/roles.js';
import { gate, roundTrip, turns } from '../support/traffic.js';

describe.each(roles)('concurrency, as a $name', (role) => {
  async function sendFive(options) {
    const gates = Array.from({ length: 5 }, gate);
    const opened = await role.withRawPeer({ ...options, onMessage: (_, { text }) => gates[text].opened });
    for (const index of gates.keys()) opened.peer.send(Op.text, `${index}`);
    await roundTrip(opened.peer);
    return { ...opened, gates, started: () => opened.events.message.all.join('') };
  }

  test.each([
    [undefined, '0'],
    [3, '012'],
    [Number.POSITIVE_INFINITY, '01234'],
  ])('%s starts the messages %s', async (concurrency, expected) => {
    const { gates, started } = await sendFive({ concurrency });
    expect(started()).toBe(expected);
    for (const { open } of gates) open();
  });

  test('starts the next as any one ends, and onDisconnect waits for all', async () => {
    const { connection, events, gates, started } = await sendFive({ concurrency: 2 });
    gates[1].open();
    await turns();
    expect(started()).toBe('012');
    connection.terminate();
    await connection.closed;
    for (const { open } of gates.slice(1)) open();
    await turns(3);
    expect([started(), events.disconnect.all]).toEqual(['01234', []]);
    gates[0].open();
    await events.disconnect.next();
  });

  test('still waits for onConnect', async () => {
    const { opened, open } = gate();
    const { gates, started } = await sendFive({ concurrency: 3, onConnect: () => opened });
    expect(started()).toBe('');
    open();
    await turns();
    expect(started()).toBe('012');
    for (const each of gates) each.open();
  });

  test('starts no more after a rejection', async () => {
    const { peer, gates, started } = await sendFive({ concurrency: 2 });
    gates[0].open(Promise.reject(new Error('planned')));
    expect((await peer.readClose()).code).toBe(1011);
    gates[1].open();
    await turns();
    expect(started()).toBe('01');
  });
});
