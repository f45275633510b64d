// A program under runWorkers, on the built package. Its argument is its settings, in JSON.
import cluster from 'node:cluster';
import { existsSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { WebSocketServer } from 'finwire';
import { Cluster, runWorkers } from 'finwire/cluster';

const { options, port = 0, path, handler, failIfExists, fault } = JSON.parse(process.argv[2]);
const say = (line) => writeSync(1, `${line}\n`);

if (cluster.isPrimary) {
  cluster.on('fork', (worker) => say(`forked ${worker.process.pid}`));
  cluster.on('message', (worker, message) => worker.send({ echo: message }));
}

await runWorkers({ count: 2, ...options }, async (links) => {
  if (fault === 'exit') process.exit(7);
  if (fault === 'second' && cluster.worker.id === 2) throw new Error('Only the second fails');
  if (failIfExists && existsSync(failIfExists)) throw new Error('The database is down');
  if (fault === 'slow') {
    await new Promise((resolve) => {
      process.once('SIGTERM', resolve);
      say('starting');
    });
  }
  const commands = {
    publish: (...parameters) => node.publish(...parameters),
    broadcast: (text) => node.broadcast(text),
    sendTo: (id, text) => node.sendTo(id, text),
    locate: (id) => node.locate(id),
    nodes: async () => (await node.nodes()).map(({ metadata }) => metadata.pid).sort(),
    ask: (message) =>
      new Promise((resolve) => {
        process.once('message', resolve);
        process.send(message);
      }),
    block() {
      say('blocked');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120_000);
    },
  };
  const server = new WebSocketServer({
    async onConnect(connection) {
      connection.subscribe('news');
      await node.sync();
      connection.send(
        JSON.stringify({ pid: process.pid, id: connection.id, address: connection.remoteAddress }),
      );
    },
    async onMessage(connection, message) {
      const [name, ...parameters] = message.json();
      connection.send(JSON.stringify({ result: await commands[name](...parameters) }));
    },
    async onDisconnect() {
      await delay(20);
      say('disconnected');
    },
  });
  const node = await Cluster.join(server, { ...links, metadata: { pid: process.pid } });
  say(`listening ${(await server.listen(path ? { path } : { port, host: '127.0.0.1' })).url}`);

  if (fault === 'slow') return;
  // Like a database's pool, this keeps the process alive.
  const pool = setInterval(() => {}, 1000);
  for (const signal of handler ? ['SIGINT', 'SIGTERM'] : []) {
    process.on(signal, async () => {
      say(`handling ${signal}`);
      if (handler === 'drain') await node.drain({ waitMs: 60_000 });
      await delay(100);
      if (handler !== 'stuck') clearInterval(pool);
      say('handled');
    });
  }
});
if (cluster.isPrimary) say('ready');
