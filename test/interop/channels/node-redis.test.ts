import { describeRedis } from './redis-suite.js';

await describeRedis('node-redis');
