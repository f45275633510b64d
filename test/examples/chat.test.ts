import { randomUUID } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RpcClient, RpcErrorCode } from '../../src/rpc/index.js';
import { makeProject, ROOT, startNode } from '../docs/programs.js';
import { dial } from '../support/endpoints.js';
import { joinChat } from './chat-client.js';
import { startExample } from './support.js';

const urlOf = ({ wsUrl }, key = randomUUID()) => `${wsUrl}/rooms/lobby?name=a&key=${key}`;

/** A client that follows nothing yet. */
async function connect(chat, key) {
  const client = await RpcClient.connect(urlOf(chat, key));
  onTestFinished(() => client.close());
  return client;
}

describe('the chat example', () => {
  test('tells a room who comes and goes, and nobody else', async () => {
    const chat = await startExample('chat');
    await joinChat(chat, 'other', 'outsider');
    const first = await joinChat(chat, 'lobby', 'first');
    const second = await joinChat(chat, 'lobby', ' Zoë & 名 ');
    expect(second.room.members).toEqual([first.me, { id: second.me.id, name: 'Zoë & 名' }]);
    expect(second.everyone.members).toEqual([]);
    expect((await first.room.next('join')).member).toEqual(second.me);
    await second.client.close();
    expect((await first.room.next('leave')).member).toEqual(second.me);
  });

  test('delivers to a room, to one person and to everyone, under the real name', async () => {
    const chat = await startExample('chat');
    const sender = await joinChat(chat, 'lobby', 'sender');
    const neighbour = await joinChat(chat, 'lobby', 'neighbour');
    const outsider = await joinChat(chat, 'other', 'outsider');
    for (const [to, text, channels] of [
      ['room', '\u0001'.repeat(2000), [sender.room, neighbour.room]],
      [outsider.me.id, 'psst', [sender.inbox, outsider.inbox]],
      ['everyone', 'all', [sender.everyone, neighbour.everyone, outsider.everyone]],
    ]) {
      await sender.client.call('say', { to, text, from: neighbour.me });
      for (const channel of channels) expect(await channel.heard()).toEqual({ from: sender.me, to, text });
    }
    await outsider.say('room', 'first here');
    expect((await outsider.room.heard()).text).toBe('first here');
    for (const text of ['first', 'second']) await neighbour.say(neighbour.me.id, text);
    for (const text of ['first', 'second']) expect((await neighbour.inbox.heard()).text).toBe(text);
  });

  test('keeps direct messages for the holder of the key alone', async () => {
    const chat = await startExample('chat');
    const key = randomUUID();
    const before = await connect(chat, key);
    const { id } = await before.call('whoami');
    const inbox = before.subscribe('channels.follow', { name: `inbox:${id}` });
    await inbox.ready;
    await before.close();
    await (await joinChat(chat, 'lobby', 'sender')).say(id, 'psst');

    const resume = { name: `inbox:${id}`, after: inbox.cursor };
    const namesake = await connect(chat);
    for (const params of [resume, { name: 'room:other' }]) {
      const { ready } = namesake.subscribe('channels.follow', params);
      await expect(ready).rejects.toMatchObject({ code: RpcErrorCode.forbidden });
    }
    for await (const event of (await connect(chat, key)).subscribe('channels.follow', resume)) {
      if (event.type === 'members') continue;
      expect(event).toMatchObject({ type: 'message', data: { text: 'psst' } });
      break;
    }
  });

  test('runs where no Redis client is installed', async () => {
    const cwd = makeProject();
    cpSync(joinPath(ROOT, 'examples'), cwd, { recursive: true });
    writeFileSync(joinPath(cwd, 'package.json'), '{ "type": "module" }');
    const [, origin] = await startNode(['chat/main.js', '--port', '0'], { cwd }).printed(/Open http(\S+)\/ /);
    const { me, room } = await joinChat({ wsUrl: `ws${origin}` }, 'lobby', 'a');
    expect(room.members).toEqual([me]);
    expect((await fetch(`http${origin}/finwire/dist/rpc/browser.js`, { method: 'HEAD' })).status).toBe(200);
  });

  test.each(['', '127.0.0.1:0', 'http://127.0.0.1:0', 'redis://'])('refuses --redis "%s"', async (url) => {
    const { code, output } = await startNode(['examples/chat/main.js', '--redis', url]).exited;
    expect([code, output]).toEqual([1, expect.stringContaining('--redis takes a URL')]);
  });

  test('refuses bad rooms, names and keys', async () => {
    const chat = await startExample('chat');
    for (const words of [
      ['a%20b', 'a'],
      ['a'.repeat(41), 'a'],
      ['a', ' '],
      ['a', 'a\nb'],
      ['a', 'a'.repeat(25)],
      ['a', 'a', 'short'],
    ]) {
      await expect(joinChat(chat, ...words)).rejects.toMatchObject({ status: 400 });
    }
    await expect(dial(`${chat.wsUrl}/rooms/a?name=a`)).rejects.toMatchObject({ status: 400 });
  });

  test('refuses bad messages', async () => {
    const client = await connect(await startExample('chat'));
    for (const params of [
      undefined,
      { to: 'room', text: 1 },
      { to: 'room', text: ' ' },
      { to: 'room', text: 'a'.repeat(2001) },
      { text: 'a' },
      { to: 'room:other', text: 'a' },
      { to: ['0'.repeat(32)], text: 'a' },
    ]) {
      await expect(client.call('say', params)).rejects.toMatchObject({ code: RpcErrorCode.invalidParams });
    }
    client.notify('say', { to: 'room', text: 'a'.repeat(20_000) });
    expect((await client.closed).code).toBe(1009);
  });

  test('limits the rate, also within a batch', async () => {
    const client = await connect(await startExample('chat'));
    const results = await client.batch(Array(60).fill({ method: 'say', params: { to: 'room', text: 'a' } }));
    expect(results[19].status).toBe('fulfilled');
    expect(results[59].reason).toMatchObject({ code: RpcErrorCode.rateLimitExceeded });
  });
});
