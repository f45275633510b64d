import { WebSocketServer } from 'finwire';
import { RpcRouter } from 'finwire/rpc';

export const server = new WebSocketServer();
export const router = new RpcRouter();
