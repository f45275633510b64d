import { connect, WebSocketServer } from 'finwire';
import { Cluster, memoryRegistry, memoryTransport } from 'finwire/cluster';
import { RpcClient, RpcRouter } from 'finwire/rpc';
import useEveryLayer from './use-every-layer.cjs';

const names = { WebSocketServer, connect, RpcClient, RpcRouter, Cluster, memoryRegistry, memoryTransport };
useEveryLayer(names).then(console.log);
