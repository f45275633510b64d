// With ws a frame is in the socket when `send` returns, and programs rely on it: they go on to write to the socket,
// end it or destroy it. So these three methods first write the frames that wait for the end of the turn.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';

const WRITER = Symbol('writer');

type OrderedSocket = Duplex & { [WRITER]: { flush(): void } };

export function keepSocketOrder(socket: Duplex, writer: { flush(): void }): void {
  (socket as OrderedSocket)[WRITER] = writer;
  // A method that other code has replaced stays as it is.
  if (!Object.hasOwn(socket, 'write')) socket.write = write;
  if (!Object.hasOwn(socket, 'end')) socket.end = end;
  if (!Object.hasOwn(socket, 'destroy')) socket.destroy = destroy;
}

/** Whether what is written goes to Node's own socket code, and through nothing of the application's. */
export function isWrittenAsIs(socket: Duplex): boolean {
  const { prototype } = Socket;
  return (
    socket.write === write &&
    socket._write === prototype._write &&
    inherited(socket).write === prototype.write
  );
}

function write(this: OrderedSocket, ...values: unknown[]): boolean {
  this[WRITER].flush();
  return Reflect.apply(inherited(this).write, this, values);
}

function end(this: OrderedSocket, ...values: unknown[]): OrderedSocket {
  this[WRITER].flush();
  return Reflect.apply(inherited(this).end, this, values);
}

function destroy(this: OrderedSocket, error?: NodeJS.ErrnoException, ...values: unknown[]): OrderedSocket {
  // After a failed system call a write would only put its own error in the place of the first.
  if (!error?.syscall) this[WRITER].flush();
  return Reflect.apply(inherited(this).destroy, this, [error, ...values]);
}

function inherited(socket: Duplex): Duplex {
  return Object.getPrototypeOf(socket);
}
