// Bun's built-in server as the thing measured.
import { HOST, obey } from './control.js';

type Data = string | Buffer;

interface BunSocket {
  send(data: Data, compress: boolean): void;
  subscribe(topic: string): void;
}

interface BunServer {
  readonly port: number;
  upgrade(request: unknown): boolean;
  publish(topic: string, data: Data): void;
}

declare const Bun: { serve(options: object): BunServer };

const TOPIC = 'everyone';

obey({
  async listen({ handler, content, certificate }) {
    const compress = content === 'deflate';
    const echoing = { message: (socket: BunSocket, data: Data) => void socket.send(data, compress) };
    const reserializing = {
      message: (socket: BunSocket, data: string) =>
        void socket.send(JSON.stringify(JSON.parse(data)), compress),
    };
    const relaying = {
      open: (socket: BunSocket) => socket.subscribe(TOPIC),
      message: (_: BunSocket, data: Data) => void server.publish(TOPIC, data),
    };
    const handlers = handler === 'broadcast' ? relaying : handler === 'reserialize' ? reserializing : echoing;
    const server: BunServer = Bun.serve({
      port: 0,
      hostname: HOST,
      tls: certificate && { cert: certificate.cert, key: certificate.key },
      fetch: (request: unknown) => void server.upgrade(request),
      websocket: { perMessageDeflate: compress, ...handlers },
    });
    return server.port;
  },
});
