export type { RpcTransport } from './client/link.js';
export { type PipeConnectOptions, RpcClient, type RpcConnectOptions } from './client/node.js';
export type { CallOptions, RpcClientOptions, SubscribeOptions } from './client/options.js';
export type { RpcSubscription } from './client/subscription.js';
export { bareResult } from './dialects/command.js';
export type { Dialect, WireCall } from './dialects/dialect.js';
export { RpcError, RpcErrorCode } from './errors.js';
export { OpenRpcCatalog, type OpenRpcSpec } from './openrpc/catalog.js';
export type { OpenRpcDocument, OpenRpcMethod } from './openrpc/document.js';
export { DocumentError } from './openrpc/document-error.js';
export { type Pipe, type PipeOptions, servePipe } from './pipe/serve.js';
export type { ResourceAccess, ResourceChange, ResourceOptions, ResourceStore } from './resources/api.js';
export { memoryStore } from './resources/memory-store.js';
export { resourceRouter } from './resources/router.js';
export type { Schema } from './schema.js';
export type {
  MethodOptions,
  Middleware,
  NotifyOptions,
  RouterOptions,
  RpcCall,
  RpcHandlers,
  RpcHooks,
  RpcLimits,
  ServeOptions,
  SessionToken,
  SubscriptionCall,
  SubscriptionOptions,
  TokenSource,
} from './server/api.js';
export { RpcRouter } from './server/router.js';
export type { Signature, SubscriptionSignature } from './signature.js';
export { TokenFile } from './token-file.js';
