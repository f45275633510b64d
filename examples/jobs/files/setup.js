import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ensureKey } from './keys.js';

export const AGENTS = ['agent-1', 'agent-2'];

/** Makes keys for a gateway, a user and two agents, and a config that names them. Leaves a folder that has one. */
export function setUp(dir) {
  const path = join(dir, 'config.json');
  if (existsSync(path)) return path;
  ensureKey(dir, 'gateway');
  const config = {
    users: { me: ensureKey(dir, 'me') },
    groups: { admins: ['me'], staff: ['admins'] },
    agents: Object.fromEntries(AGENTS.map((name) => [name, ensureKey(dir, name)])),
    access: { tools: ['staff'], counter: ['staff'], 'counter.reset': ['admins'] },
    contexts: { default: ['staff'], test: ['admins'] },
    return_urls: [],
  };
  writeFileSync(path, `${JSON.stringify(config, null, 2)}\n`, { mode: 0o600, flag: 'wx' });
  return path;
}
