// Format 1 of the channels in Redis, which docs/channel-formats.md describes. All times are Redis's own.
import { PAGE_COUNT, PAGE_LENGTH } from '../history.js';

export const VERSION = '1';

// Every script takes the start of the keys, the start of the Pub/Sub channels, and then its own arguments.
const COMMON = `
local base, topics = KEYS[1], ARGV[1]
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local function digits(number) return string.format('%.0f', number) end
local function announce(name, ...) redis.call('PUBLISH', topics .. name, table.concat({'${VERSION}', name, ...}, '\\n')) end
local state = base .. 'state'
local version, epoch, floor, latest = unpack(redis.call('HMGET', state, 'version', 'epoch', 'floor', 'latest'))
if version and version ~= '${VERSION}' then
  return redis.error_reply('ERR the channels are stored in format ' .. version .. ', and this finwire reads format ${VERSION}')
end`;

// The member '' shows that the heads are whole. If they or the state are lost, nobody knows what else is.
const HISTORY = `${COMMON}
local heads, horizon, name = base .. 'heads', now - ARGV[2] * 1000, ARGV[3]
local stream = base .. 'messages/' .. name
local function beginEpoch(lost)
  floor = digits(math.max(now, (latest or 0) + 1, lost + 1))
  epoch, latest = string.sub(redis.sha1hex(floor), 1, 10), floor
  redis.call('HSET', state, 'version', '${VERSION}', 'epoch', epoch, 'floor', floor, 'latest', latest)
  redis.call('ZADD', heads, '+inf', '')
  announce('', 'missed')
end
if not epoch or not redis.call('ZSCORE', heads, '') then beginEpoch(0) end
local function bucketOf(name) return 'expired/' .. string.sub(redis.sha1hex(name), 1, 3) end
local function head()
  local stored = redis.call('ZSCORE', heads, name) or redis.call('HGET', state, bucketOf(name))
  return digits(math.max(tonumber(stored or 0), tonumber(floor)))
end
local function expire(count)
  local due = redis.call('ZRANGEBYSCORE', heads, '-inf', digits(horizon), 'WITHSCORES', 'LIMIT', 0, count)
  for index = 1, #due, 2 do
    local bucket = bucketOf(due[index])
    local highest = math.max(tonumber(due[index + 1]), tonumber(redis.call('HGET', state, bucket) or 0))
    redis.call('ZREM', heads, due[index])
    redis.call('HSET', state, bucket, digits(highest))
  end
end`;

const PRESENCE = `${COMMON}
local nodes, id, deadline = base .. 'nodes', ARGV[2], digits(now + ARGV[3] * 1000)
local function uncount(entry)
  local name, member = string.match(entry, '^([^\\n]*)\\n(.*)$')
  local members = base .. 'members/' .. name
  if redis.call('HINCRBY', members, member, -1) > 0 then return end
  redis.call('HDEL', members, member)
  announce(name, 'leave', member)
end`;

export const SCRIPTS = {
  /** maxAgeMs, name, maxMessages, json */
  append: `${HISTORY}
local position, previous = digits(math.max(latest + 1, now)), head()
redis.call('XADD', stream, 'MAXLEN', ARGV[4], position .. '-0', 'version', '${VERSION}', 'previous', previous, 'data', ARGV[5])
redis.call('ZADD', heads, position, name)
redis.call('HSET', state, 'latest', position)
redis.call('XTRIM', stream, 'MINID', digits(horizon))
redis.call('PEXPIRE', stream, ARGV[2])
expire(2)
announce(name, 'message', epoch, position, previous, ARGV[5])
return {epoch, position}`,

  /** maxAgeMs, name, after. One entry at a time, so that long ones are not read in vain. */
  read: `${HISTORY}
local page, length = {epoch, latest, head()}, 0
local after = math.max(tonumber(ARGV[4]), horizon, tonumber(floor))
for _ = 1, ${PAGE_COUNT} do
  local entry = length < ${PAGE_LENGTH} and redis.call('XRANGE', stream, digits(after + 1), '+', 'COUNT', 1)[1]
  if not entry then break end
  local position, fields = string.match(entry[1], '%d+'), entry[2]
  if fields[2] ~= '${VERSION}' then return redis.error_reply('ERR a message is stored in an unknown format') end
  for _, part in ipairs({position, fields[4], fields[6]}) do page[#page + 1] = part end
  after, length = tonumber(position), length + #fields[6]
end
return page`,

  /** maxAgeMs, '' */
  expire: `${HISTORY}
expire(1000)`,

  /** maxAgeMs, '', the epoch that has lost a message, its position */
  endEpoch: `${HISTORY}
if epoch == ARGV[4] then beginEpoch(ARGV[5]) end`,

  /** name */
  members: `${COMMON}
return redis.call('HKEYS', base .. 'members/' .. ARGV[2])`,

  /** id */
  membersOfNode: `${COMMON}
return redis.call('SMEMBERS', base .. 'node/' .. ARGV[2])`,

  /** id, ttlMs, name, member */
  join: `${PRESENCE}
local name, member = ARGV[4], ARGV[5]
redis.call('ZADD', nodes, deadline, id)
if redis.call('SADD', base .. 'node/' .. id, name .. '\\n' .. member) == 0 then return end
if redis.call('HINCRBY', base .. 'members/' .. name, member, 1) == 1 then announce(name, 'join', member) end`,

  /** id, ttlMs, name, member. A node that was taken for dead has kept its members, so it needs the notice again. */
  leave: `${PRESENCE}
local name, member = ARGV[4], ARGV[5]
local entry = name .. '\\n' .. member
if redis.call('SREM', base .. 'node/' .. id, entry) == 1 then return uncount(entry) end
if redis.call('HEXISTS', base .. 'members/' .. name, member) == 0 then announce(name, 'leave', member) end`,

  /**
   * id, ttlMs. Returns how many members the node has. A script whose first write is a removal may run while memory
   * is short, so no live node drops out then.
   */
  beat: `${PRESENCE}
redis.call('ZREM', nodes, id)
redis.call('ZADD', nodes, deadline, id)
return redis.call('SCARD', base .. 'node/' .. id)`,

  /** id, ttlMs. Takes out some members of a dead node. Returns 0 if there is none. */
  sweep: `${PRESENCE}
local dead = redis.call('ZRANGEBYSCORE', nodes, '-inf', digits(now), 'LIMIT', 0, 1)[1]
if not dead then return 0 end
local entries = redis.call('SPOP', base .. 'node/' .. dead, 1000)
for _, entry in ipairs(entries) do uncount(entry) end
if #entries < 1000 then redis.call('ZREM', nodes, dead) end
return 1`,
} as const;

export type ScriptName = keyof typeof SCRIPTS;

/**
 * For a partition of a Redis Cluster. The one key that a script declares never exists, so Redis refuses the script
 * for as long as the slot is moving, and none sees half of the keys.
 */
export function sharded(script: string): string {
  return script.replace("'PUBLISH'", "'SPUBLISH'");
}
