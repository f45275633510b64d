// `finwire/rpc` under the `browser` condition. Nothing below it imports Node, so it also loads without a bundler.
export type { RpcTransport } from './client/link.js';
export type { CallOptions, RpcClientOptions, SubscribeOptions } from './client/options.js';
export type { RpcSubscription } from './client/subscription.js';
export { RpcClient, type RpcConnectOptions } from './client/web.js';
export { RpcError, RpcErrorCode } from './errors.js';
