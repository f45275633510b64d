// ws as the thing measured, or finwire/ws under its name.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { type RawData, WebSocket, WebSocketServer } from 'ws';
import { type Handler, type Job, obey, topicsOf, urlOf } from './control.js';
import { listenOnLoopback } from './listen.js';
import { requireWs } from './ws-checks.js';

function echo(this: WebSocket, data: RawData, binary: boolean): void {
  this.send(data, { binary });
}

function deflateFor(job: Job) {
  if (job.content === 'takeover') return true;
  return job.content === 'deflate' && { threshold: 0, zlibDeflateOptions: { level: 1 } };
}

/** The load resets connections on purpose, and notices for itself when one fails. */
function ignoreError(): void {}

function handleMessages(server: WebSocketServer, job: Job): void {
  const ownTopics = new Map<WebSocket, string>();
  const subscribers = new Map<string, Set<WebSocket>>();
  const subscribe = (socket: WebSocket) => {
    const topics = topicsOf(job, ownTopics.size);
    ownTopics.set(socket, topics[0]);
    for (const topic of topics) subscribers.set(topic, (subscribers.get(topic) ?? new Set()).add(socket));
  };
  const sendEach = (data: RawData | string, binary: boolean) => {
    for (const client of server.clients) client.send(data, { binary });
  };
  const handlers: Record<Handler, (this: WebSocket, data: RawData, binary: boolean) => void> = {
    echo,
    reserialize(data) {
      this.send(JSON.stringify(JSON.parse(data.toString())));
    },
    broadcast: sendEach,
    publish(data, binary) {
      const topic = ownTopics.get(this) as string;
      for (const client of subscribers.get(topic) ?? []) client.send(data, { binary });
    },
    sendEach,
    sendEachText: (data) => sendEach(data.toString(), false),
    async afterAwait(data, binary) {
      await Promise.resolve();
      sendEach(data, binary);
    },
    afterTimer: (data, binary) => void setTimeout(sendEach, 1, data, binary),
  };
  const onMessage = handlers[job.handler ?? 'echo'];
  server.on('connection', (socket) => socket.on('error', ignoreError).on('message', onMessage));
  if (job.handler === 'publish') server.on('connection', subscribe);
}

obey({
  async listen(job) {
    requireWs(job.isDropIn);
    // ws always stands on node:http, so this is its attached form too.
    const httpServer = job.certificate ? createSecureServer(job.certificate) : createServer();
    handleMessages(new WebSocketServer({ server: httpServer, perMessageDeflate: deflateFor(job) }), job);
    return listenOnLoopback(httpServer);
  },

  async connect(job, port) {
    requireWs(job.isDropIn);
    const options = { ca: job.certificate?.ca, perMessageDeflate: deflateFor(job) };
    for (let count = 0; count < job.connections; count++) {
      await once(new WebSocket(urlOf(job, port), options).on('message', echo), 'open');
    }
  },
});
