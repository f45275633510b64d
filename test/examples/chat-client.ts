import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { RpcClient } from '../../src/rpc/index.js';

/** Does what the chat's page does. */
export async function joinChat({ wsUrl }, room, name, key = randomUUID()) {
  const client = await RpcClient.connect(`${wsUrl}/rooms/${room}?${new URLSearchParams({ name, key })}`);
  onTestFinished(() => client.close());
  const me = await client.call('whoami');
  async function follow(name) {
    const events = client.subscribe('channels.follow', { name })[Symbol.asyncIterator]();
    /** The next event of this type. Others are skipped. */
    async function next(type) {
      const { value } = await events.next();
      return value.type === type ? value : next(type);
    }
    const { members } = await next('members');
    return { members, next, heard: async () => (await next('message')).data };
  }
  const inbox = await follow(`inbox:${me.id}`);
  const everyone = await follow('everyone');
  const say = (to, text) => client.call('say', { to, text });
  return { client, me, say, inbox, everyone, room: await follow(`room:${room}`) };
}
