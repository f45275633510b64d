export type { RedisClient } from '../common/brokers/redis-client.js';
export type {
  ClusterNode,
  ClusterOptions,
  ConnectionRoute,
  NodeReport,
  NodeStatus,
  SendToOptions,
  Strategy,
} from './api.js';
export { type AmqpConnection, amqpTransport } from './brokers/amqp-transport.js';
export type { KafkaClient } from './brokers/kafka-client.js';
export { type KafkaTransportOptions, kafkaTransport } from './brokers/kafka-transport.js';
export { memoryRegistry, memoryTransport } from './brokers/memory.js';
export { redisRegistry } from './brokers/redis-registry.js';
export { redisTransport } from './brokers/redis-transport.js';
export { Cluster } from './cluster.js';
export type { LinkOptions, Registry, RegistryLink, Transport, TransportLink } from './links.js';
export type { WorkerLinks } from './workers/links.js';
export { runWorkers, type WorkersOptions } from './workers/run-workers.js';
