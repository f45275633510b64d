// finwire as the thing measured.
import { type Connection, connect, type Message, type ServerConnection, WebSocketServer } from 'finwire';
import { type Handler, HOST, type Job, obey, topicsOf, urlOf } from './control.js';
import { listenOnLoopback } from './listen.js';

function echo(connection: Connection, message: Message): void {
  connection.send(message);
}

function optionsFor(job: Job): object {
  return { ...job.options, ...(job.content === 'deflate' && { compression: { level: 1, threshold: 0 } }) };
}

function createServer(job: Job): WebSocketServer {
  const ownTopics = new Map<Connection, string>();
  const subscribe = (connection: ServerConnection) => {
    const topics = topicsOf(job, ownTopics.size);
    ownTopics.set(connection, topics[0]);
    for (const topic of topics) connection.subscribe(topic);
  };
  const sendEach = (data: Message | string) => {
    for (const connection of server.connections.values()) connection.send(data);
  };
  const handlers: Record<Handler, (connection: Connection, message: Message) => void | Promise<void>> = {
    echo,
    reserialize: (connection, message) => void connection.send(JSON.stringify(message.json())),
    broadcast: (_, message) => void server.broadcast(message),
    publish: (connection, message) => void server.publish(ownTopics.get(connection) as string, message),
    sendEach: (_, message) => sendEach(message),
    sendEachText: (_, message) => sendEach(message.text),
    async afterAwait(_, message) {
      await Promise.resolve();
      sendEach(message);
    },
    afterTimer: (_, message) => void setTimeout(sendEach, 1, message),
  };
  const server: WebSocketServer = new WebSocketServer({
    ...optionsFor(job),
    ...(job.handler === 'publish' && { onConnect: subscribe }),
    onMessage: handlers[job.handler ?? 'echo'],
  });
  return server;
}

obey({
  async listen(job) {
    const server = createServer(job);
    const tls = job.certificate;
    if (job.role !== 'attached') return (await server.listen({ port: 0, host: HOST, tls })).port;

    const httpServer = tls
      ? (await import('node:https')).createServer(tls)
      : (await import('node:http')).createServer();
    server.attach(httpServer);
    return listenOnLoopback(httpServer);
  },

  async connect(job, port) {
    const tls = job.certificate && { ca: job.certificate.ca };
    for (let count = 0; count < job.connections; count++) {
      await connect(urlOf(job, port), { ...optionsFor(job), tls, onMessage: echo });
    }
  },
});
