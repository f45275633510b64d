// Opens sockets. A failure to connect shows in the first exchange on them.
import type { Duplex } from 'node:stream';
import { invalidOption } from '../common/options.js';
import { SocketTransport } from '../connection/socket-transport.js';
import type { ClientTlsOptions } from './api.js';
import type { Target } from './target.js';
import { tlsOptionsFor } from './tls-options.js';

export function dial(
  target: Target,
  tls: ClientTlsOptions | undefined,
  socketPath?: string,
): SocketTransport {
  const place =
    socketPath === undefined ? { host: target.hostname, port: target.port } : { path: socketPath };
  return target.isSecure ? secure(target, tls, place) : SocketTransport.connect({ ...place, noDelay: true });
}

export function secure(
  { hostname }: Target,
  tls: ClientTlsOptions | undefined,
  place: { port: number } | { path: string } | { socket: Duplex },
): SocketTransport {
  try {
    return SocketTransport.connectTls({ ...tlsOptionsFor(hostname, tls), ...place });
  } catch (error) {
    throw invalidOption(`The tls options cannot be used (${(error as Error).message})`, error);
  }
}
