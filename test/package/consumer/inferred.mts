import type { RpcCall } from 'finwire/rpc';

export const connectionOf = (call: RpcCall) => call.connection;
