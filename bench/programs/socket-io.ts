// One node of Socket.IO as the thing measured. It relays each event to a room that holds every socket.
import { createServer } from 'node:http';
import { Server } from 'socket.io';
import { obey } from './control.js';
import { listenOnLoopback } from './listen.js';
import { requireSocketIoFastPaths } from './ws-checks.js';

/** Longer than any run, as the load answers none of Engine.IO's pings. */
const PING_INTERVAL_MS = 24 * 60 * 60 * 1000;

obey({
  async listen(job) {
    requireSocketIoFastPaths(job.isDropIn);
    const httpServer = createServer();
    const io = new Server(httpServer, {
      transports: ['websocket'],
      serveClient: false,
      pingInterval: PING_INTERVAL_MS,
      ...job.options,
    });
    io.on('connection', (socket) => {
      socket.join('room');
      socket.on('m', (text: string) => io.to('room').emit('m', text));
    });
    return listenOnLoopback(httpServer);
  },
});
