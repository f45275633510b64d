// Classes with private fields match only if both files see the same declaration.
import type { WebSocketServer } from 'finwire';
import { Cluster } from 'finwire/cluster';
import { RpcRouter } from 'finwire/rpc';
import { router, server } from './required.cjs';

server satisfies WebSocketServer;
await Cluster.join(server);
new RpcRouter().mount('required', router);
