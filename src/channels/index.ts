export type { ChannelEvent, ChannelsOptions } from './api.js';
export { Channels } from './channels.js';
export { type MemoryHistoryOptions, memoryHistory } from './histories/memory.js';
export { type RedisHistoryOptions, redisHistory } from './histories/redis.js';
export type { History } from './history.js';
