// finwire in two workers that relay each message to the connections of both. Its usage is that of all three processes.
import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { WebSocketServer } from 'finwire';
import { Cluster, runWorkers, type WorkerLinks } from 'finwire/cluster';
import { type Commands, HOST, obey, type Usage, usage } from './control.js';

const WORKERS = 2;

async function serve(links: WorkerLinks): Promise<void> {
  const server = new WebSocketServer({ onMessage: (_, message) => void node.broadcast(message) });
  // A worker that ends fails the benchmark.
  const node: Cluster = await Cluster.join(server, { ...links, onError: () => process.exit(1) });
  await server.listen({ port: 0, host: HOST });
  process.on('message', async () => process.send?.(await usage()));
}

async function usageOf(worker: Worker): Promise<Usage> {
  worker.send('usage');
  return (await once(worker, 'message'))[0];
}

if (cluster.isWorker) await runWorkers({ count: WORKERS }, serve);
else {
  obey<Commands>({
    async listen() {
      cluster.on('exit', () => {
        throw new Error('A worker ended');
      });
      const [[, { port }]] = await Promise.all([
        once(cluster, 'listening'),
        runWorkers({ count: WORKERS }, serve),
      ]);
      return port;
    },

    async usage() {
      const workers = Object.values(cluster.workers ?? {}) as Worker[];
      const all = [...(await Promise.all(workers.map(usageOf))), await usage()];
      const sumOf = (name: keyof Usage) => all.reduce((sum, each) => sum + each[name], 0);
      return { cpuSeconds: sumOf('cpuSeconds'), rssBytes: sumOf('rssBytes') };
    },
  });
}
