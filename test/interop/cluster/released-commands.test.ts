// Nodes of two releases share a single Redis. released-commands.json was recorded from commit a45e9e4: never edit it.
import { readFileSync } from 'node:fs';
import * as cluster from 'finwire/cluster';
import { expect, test } from 'vitest';
import { startRedis } from '../support/redis.js';
import { REDIS_CLIENTS } from './links.js';
import { recordCommands } from './record-commands.js';

const RELEASED = JSON.parse(readFileSync(new URL('released-commands.json', import.meta.url), 'utf8'));

test.each(Object.keys(REDIS_CLIENTS))(
  'a single Redis gets the released keys, channels and scripts from %s',
  async (name) => {
    const { url } = await startRedis();
    const client = (await REDIS_CLIENTS[name]())(url, { keyPrefix: 'app:' });
    const commands = await recordCommands(cluster, client, url);
    expect(commands).toEqual(expect.arrayContaining(RELEASED));
    // Since then, a heartbeat also looks for evicted routes.
    expect(commands.filter((command) => !RELEASED.includes(command))).toEqual([
      expect.stringMatching(/^eval \w+ 2 app:p:route\/a app:p:route\/b$/),
    ]);
  },
);
