// Pipes on real sockets, and a peer that knows only the wire format.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { RpcClient, servePipe } from '../../../src/rpc/index.js';
import { isWindows, temporaryPath } from '../../cli/run-command.js';
import { Arrivals } from '../../support/recorder.js';

export const MAX = 10 * 2 ** 20;

export const pipePath = () =>
  isWindows ? `\\\\.\\pipe\\finwire-${randomUUID()}` : temporaryPath('rpc.sock');

export const prefix = (length) => Buffer.from(Int32Array.of(length).buffer);

/** Takes a value, JSON or bytes. */
export function framed(message) {
  const isEncoded = typeof message === 'string' || Buffer.isBuffer(message);
  const bytes = Buffer.from(isEncoded ? message : JSON.stringify(message));
  return Buffer.concat([prefix(bytes.length), bytes]);
}

/** `ended` resolves with all the messages, once the other side has closed. */
function peerOn(socket) {
  const messages = new Arrivals();
  let length;
  socket.on('error', () => {});
  const read = () => {
    for (
      let bytes = socket.read(length ?? 4);
      bytes?.length === (length ?? 4);
      bytes = socket.read(length ?? 4)
    ) {
      if (length !== undefined) messages.add(JSON.parse(bytes));
      length = length === undefined ? bytes.readInt32LE() : undefined;
    }
  };
  let isStalled = false;
  socket.on('readable', () => isStalled || read());
  onTestFinished(() => void socket.destroy());
  const send = (...list) => socket.write(Buffer.concat(list.map(framed)));
  return {
    socket,
    send,
    next: () => messages.next(),
    take: (count) => messages.take(count),
    ask(message) {
      send(message);
      return messages.next();
    },
    /** Returns the way to read on. */
    stall() {
      isStalled = true;
      return () => {
        isStalled = false;
        read();
      };
    },
    ended: new Promise((resolve) => socket.on('close', () => resolve(messages.all))),
  };
}

export async function dialRaw(path) {
  const peer = peerOn(connect(path));
  await once(peer.socket, 'connect');
  return peer;
}

export async function startPipe(router, options) {
  const pipe = await servePipe(router, { path: pipePath(), ...options });
  onTestFinished(() => pipe.close());
  return pipe;
}

export async function openRaw(router, options) {
  const pipe = await startPipe(router, options);
  return { pipe, ...(await dialRaw(pipe.path)) };
}

export async function openClient(path, options) {
  const errors = new Arrivals();
  const client = await RpcClient.connectPipe(path, { onError: (error) => errors.add(error), ...options });
  onTestFinished(() => void client.close());
  return { client, errors };
}

/** A server that the test speaks for. */
export async function startRawServer(options = {}) {
  const peers = new Arrivals();
  const path = pipePath();
  const server = createServer(options, (socket) => peers.add(peerOn(socket)));
  onTestFinished(() => void server.close());
  await once(server.listen(path), 'listening');
  return { path, peers };
}
