import { describe, expect, test } from 'vitest';
import { startNode } from '../../docs/programs.js';
import { joinChat } from '../../examples/chat-client.js';
import { startExample } from '../../examples/support.js';
import { startRedis } from '../support/redis.js';

const namesIn = ({ room }) => room.members.map(({ name }) => name).sort();

/** Ann and Bob share a room, on different nodes. */
async function startChat() {
  const redis = await startRedis();
  const [one, two] = await Promise.all([1, 2].map(() => startExample('chat', '--redis', redis.url)));
  return {
    redis,
    one,
    two,
    ann: await joinChat(one, 'lobby', 'ann'),
    bob: await joinChat(two, 'lobby', 'bob'),
  };
}

describe('the chat example on two nodes', () => {
  test('lists the people of both, and delivers to a room, to one person and to everyone', async () => {
    const { two, ann, bob } = await startChat();
    const outsider = await joinChat(two, 'other', 'outsider');
    expect([namesIn(bob), namesIn(outsider)]).toEqual([['ann', 'bob'], ['outsider']]);
    expect((await ann.room.next('join')).member).toEqual(bob.me);
    for (const [to, channels] of [
      ['room', [ann.room, bob.room]],
      [outsider.me.id, [ann.inbox, outsider.inbox]],
      ['everyone', [ann.everyone, bob.everyone, outsider.everyone]],
    ]) {
      await ann.say(to, 'Zoë & 名');
      for (const { heard } of channels) expect(await heard()).toEqual({ from: ann.me, to, text: 'Zoë & 名' });
    }
  });

  test.each(['SIGKILL', 'SIGTERM'])('drops the people of a node that ends with %s', async (signal) => {
    const { one, two, ann, bob } = await startChat();
    two.child.kill(signal);
    await two.exited;
    // A node that ends in order has taken its people out by now.
    if (signal === 'SIGKILL') expect((await ann.room.next('leave')).member).toEqual(bob.me);
    expect(namesIn(await joinChat(one, 'lobby', 'cy'))).toEqual(['ann', 'cy']);
  });

  test('fails a message while Redis hangs, and goes on after it', async () => {
    const { redis, ann, bob } = await startChat();
    await redis.freeze();
    await expect(ann.say('everyone', 'in doubt')).rejects.toMatchObject({ name: 'RpcError' });
    await redis.thaw();
    await expect.poll(() => ann.say('room', 'again'), { interval: 250, timeout: 10_000 }).toBe(null);
    expect((await bob.room.heard()).text).toBe('again');
  });

  test('ends with a reason if its port is taken or Redis is away', async () => {
    const redis = await startRedis();
    const start = (port) => startNode(['examples/chat/main.js', '--port', port, '--redis', redis.url]).exited;
    expect(await start(String(redis.port))).toEqual({ code: 1, output: expect.stringContaining('in use') });
    await redis.kill();
    expect(await start('0')).toEqual({ code: 1, output: expect.stringContaining('ECONNREFUSED') });
  });
});
