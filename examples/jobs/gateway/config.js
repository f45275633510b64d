// The operator's config.json: who is who, and who may do what. Whatever it does not allow is refused.
import { z } from 'zod';
import { isUsableKey } from '../protocol/crypto.js';
import { actorOrMethod, name, parse, pubkey } from '../protocol/schemas.js';

/** A browser's parser and a server's may read an escape or a `;` in a path differently. */
function plainUrl(text) {
  if (!URL.canParse(text)) return undefined;
  const url = new URL(text);
  const isPlain = !url.username && !url.password && !url.hash && !/[%;]/.test(url.pathname);
  return isPlain && ['http:', 'https:'].includes(url.protocol) ? url : undefined;
}

const schema = z.strictObject({
  users: z.record(name, pubkey),
  groups: z.record(name, z.array(name)).default({}),
  agents: z.record(name, pubkey),
  access: z.record(actorOrMethod, z.array(name)),
  contexts: z.record(name, z.array(name)),
  return_urls: z
    .array(
      z.string().refine(plainUrl, 'must be an http: or https: URL with no login, #, or % or ; in its path'),
    )
    .default([]),
  heartbeat_ms: z.int().min(100).max(60_000).default(2000),
  lapse_ms: z.int().max(3_600_000).default(10_000),
});

/** Finds the slips that would give someone other rights than the operator meant. */
function checkNames(config, context) {
  const fail = (path, message) => context.addIssue({ code: 'custom', path, message });
  const isKnown = (member) => Object.hasOwn(config.users, member) || Object.hasOwn(config.groups, member);
  for (const section of ['groups', 'access', 'contexts']) {
    for (const [key, members] of Object.entries(config[section])) {
      for (const member of members)
        if (!isKnown(member)) fail([section, key], `${member} is no user or group`);
    }
  }
  for (const group of Object.keys(config.groups)) {
    if (Object.hasOwn(config.users, group)) fail(['groups', group], 'is also the name of a user');
  }
  for (const key of Object.keys(config.access)) {
    // A misspelt actor would leave the real action under the real actor's list.
    const [actor] = key.split('.');
    if (!Object.hasOwn(config.access, actor)) fail(['access', key], `needs a list for ${actor} too, even []`);
  }
  if (config.lapse_ms < 2 * config.heartbeat_ms) fail(['lapse_ms'], 'must be at least twice heartbeat_ms');
  const owners = new Map();
  for (const section of ['users', 'agents']) {
    for (const [owner, key] of Object.entries(config[section])) {
      if (owners.has(key)) fail([section, owner], `has the same key as ${owners.get(key)}`);
      if (!isUsableKey(key)) fail([section, owner], 'is not a usable key');
      owners.set(key, owner);
    }
  }
}

function usersIn(list, groups) {
  // A set's loop visits what is added to it, and each name once, so groups may hold each other.
  const reached = new Set(list);
  for (const member of reached) for (const inner of groups.get(member) ?? []) reached.add(inner);
  return new Set([...reached].filter((member) => !groups.has(member)));
}

export function parseConfig(value, subject) {
  const config = parse(schema.superRefine(checkNames), value, subject);
  const groups = new Map(Object.entries(config.groups));
  const [access, contexts] = [config.access, config.contexts].map(
    (lists) => new Map(Object.entries(lists).map(([key, list]) => [key, usersIn(list, groups)])),
  );
  const [users, agents] = [config.users, config.agents].map(
    (keys) => new Map(Object.entries(keys).map(([owner, key]) => [key, owner])),
  );
  const returnUrls = config.return_urls.map(plainUrl);

  /** An entry allows itself, and the paths below it if it ends with a slash. */
  function allowsReturnTo(text) {
    const url = plainUrl(text);
    const matches = ({ origin, pathname, search }) =>
      url.origin === origin &&
      url.search === search &&
      (pathname.endsWith('/') ? url.pathname.startsWith(pathname) : url.pathname === pathname);
    return url !== undefined && returnUrls.some(matches);
  }

  /** Why this job may not run, or `undefined` if it may. */
  function refusalOf({ caller, actor, action, context, agents: allowed = [], returnUrl }) {
    const user = users.get(caller);
    const method = `${actor}.${action}`;
    if (user === undefined) return "This key is not among the gateway's users";
    if (!(access.get(method) ?? access.get(actor))?.has(user))
      return `No access list allows ${user} to call ${method}`;
    if (!contexts.get(context)?.has(user)) return `No access list allows ${user} the context ${context}`;
    if (returnUrl !== undefined && !allowsReturnTo(returnUrl))
      return "return_url is not on the gateway's list";
    const stranger = allowed.find((agent) => !Object.hasOwn(config.agents, agent));
    return stranger && `There is no agent ${stranger}`;
  }

  return {
    users,
    agents,
    actors: [...access.keys()].filter((key) => !key.includes('.')),
    listedMethods: [...access.keys()].filter((key) => key.includes('.')),
    heartbeatMs: config.heartbeat_ms,
    lapseMs: config.lapse_ms,
    allowsReturnTo,
    refusalOf,
  };
}
