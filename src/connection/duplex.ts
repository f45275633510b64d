import { Duplex } from 'node:stream';
import { type CloseInfo, ConnectionClosedError, UsageError } from '../common/errors.js';
import { CloseCode } from '../protocol/close.js';
import type { Connection } from './api.js';

const ORDERLY_CODES: readonly number[] = [CloseCode.normal, CloseCode.noCode];

/**
 * Turns a connection into a stream of bytes, for tunnels, and becomes its consumer. Each write is one binary
 * message. WebSocket has no half-close, so ending the stream closes the connection. Any close but a clean one
 * with 1000 or no code is an error of the stream, so that a cut transfer never looks whole.
 */
export function toDuplex(connection: Connection): Duplex {
  const bytes = readBytes(connection);

  const duplex = new Duplex({
    allowHalfOpen: false,
    // One chunk at a time. Node would join several in its pool, among other connections' bytes.
    readableHighWaterMark: 1,
    read() {
      bytes.next().then(
        ({ done, value }) => duplex.push(done ? null : value),
        (error: Error) => duplex.destroy(error),
      );
    },
    write(chunk: Buffer, _encoding, callback) {
      if (connection.send(chunk)) callback();
      else connection.drain().then(() => callback(), callback);
    },
    final(callback) {
      closeWhenWritten(connection).then(() => callback(), callback);
    },
    destroy(error, callback) {
      connection.close(error ? CloseCode.internalError : CloseCode.goingAway);
      // Reads to the end, so that the peer's Close frame is reached.
      discard(bytes);
      callback(error);
    },
  });
  // A peer can cause an error at will, so only the program's own mistake may end the process.
  duplex.on('error', (error) => {
    if (error instanceof UsageError && duplex.listenerCount('error') === 1) throw error;
  });
  // Becomes the consumer now, so that a stream that is only written to also learns of the connection's end.
  duplex.read(0);
  return duplex;
}

/** The close has a deadline, which must not run while a slow peer still takes what is queued. */
async function closeWhenWritten(connection: Connection): Promise<void> {
  if (connection.state === 'open') await connection.drain();
  checkOrderly(await connection.close());
}

function checkOrderly(info: CloseInfo): void {
  if (!info.wasClean || !ORDERLY_CODES.includes(info.code)) throw new ConnectionClosedError(info);
}

async function* readBytes(connection: Connection): AsyncGenerator<Buffer> {
  for await (const stream of connection.streams()) yield* stream;
  checkOrderly(await connection.closed);
}

async function discard(bytes: AsyncGenerator<Buffer>): Promise<void> {
  try {
    while (!(await bytes.next()).done);
  } catch {
    // The stream is destroyed already, and `connection.closed` has the cause.
  }
}
