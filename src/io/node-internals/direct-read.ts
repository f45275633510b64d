import type { Socket } from 'node:net';
import { sharedReadBuffer } from '../../protocol/mask.js';
import type { SocketTransport } from '../socket-transport.js';
import { decryptedBlock } from '../transport.js';
import { handleOf, streamBinding } from './stream-binding.js';

/**
 * Reads into the shared buffer, past the socket's stream, which saves a fresh buffer for each read. Unlike
 * `HandleTransport` it leaves the socket usable: the stream still gets the end, the errors, and every read while
 * other code pauses it, listens to it or has set a timeout on it.
 */
export function readDirectly(transport: SocketTransport): void {
  const binding = streamBinding();
  const socket = transport.socket as Socket;
  const handle = handleOf(socket);
  const toStream = handle?.onread;
  if (binding === null || handle === null || typeof toStream !== 'function') return;
  const { streamBaseState, kReadBytesOrError } = binding;
  const isTls = 'encrypted' in socket;
  const target = isTls ? decryptedBlock.bytes : sharedReadBuffer;

  handle.onread = () => {
    const length = streamBaseState[kReadBytesOrError];
    if (length <= 0) toStream.call(handle);
    else if (!isUnobserved(socket)) toStream.call(handle, new Uint8Array(target.subarray(0, length)).buffer);
    else if (isTls) transport.receiveCopy(decryptedBlock, length);
    else transport.receiveShared(length);
  };
  handle.useUserBuffer(target);
}

function isUnobserved(socket: Socket): boolean {
  const isFlowing = socket.readableFlowing === true && socket.readableLength === 0 && !socket.destroyed;
  return isFlowing && !socket.timeout && socket.listenerCount('data') === 1;
}
