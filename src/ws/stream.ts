import { Duplex, type DuplexOptions, finished } from 'node:stream';
import { CLOSED, CONNECTING, type Sendable } from './api.js';
import type { WebSocket } from './websocket.js';

type Done = (error?: Error | null) => void;

/** A Duplex that sends each chunk as a message, and reads each message as a chunk. */
export function createWebSocketStream(websocket: WebSocket, options?: DuplexOptions): Duplex {
  /** After its own error the WebSocket is closing already, and its Close frame should still go out. */
  let hasFailed = false;

  const whenOpen = (action: () => void): void => {
    if (websocket.readyState === CONNECTING) websocket.once('open', action);
    else action();
  };

  // Through `writev`, the chunks that wait behind one send share the next write.
  const writev = (chunks: { chunk: Sendable }[], done: Done): void =>
    whenOpen(() => {
      for (const [index, { chunk }] of chunks.entries()) {
        websocket.send(chunk, index === chunks.length - 1 ? done : undefined);
      }
    });

  const final = (done: Done): void =>
    whenOpen(() => {
      const socket = websocket._socket;
      // The handshake has failed, and its error is about to destroy the stream.
      if (socket === null) return;
      websocket.close();
      if (socket.writableFinished || socket.destroyed) done();
      else finished(socket, { readable: false }, () => done());
    });

  const destroy = (error: Error | null, done: Done): void => {
    if (websocket.readyState === CLOSED) {
      done(error);
      return;
    }
    let outcome = error;
    websocket.once('error', (late) => {
      outcome = late;
    });
    websocket.once('close', () => done(outcome));
    if (!hasFailed) websocket.terminate();
  };

  const duplex = new Duplex({
    ...options,
    autoDestroy: true,
    emitClose: true,
    objectMode: false,
    writableObjectMode: false,
    read: () => websocket.isPaused && websocket.resume(),
    write: (chunk, _encoding, done) => writev([{ chunk }], done),
    writev,
    final,
    destroy,
  });

  websocket.on('message', (data, isBinary) => {
    const chunk = !isBinary && duplex.readableObjectMode ? data.toString() : data;
    if (!duplex.push(chunk)) websocket.pause();
  });
  websocket.once('error', (error) => {
    hasFailed = true;
    duplex.destroy(error);
  });
  websocket.once('close', () => duplex.destroyed || duplex.push(null));
  return duplex.once('end', () => duplex.writableFinished && duplex.destroy());
}
